"""These tests fly the PX4 SITL build that KCOV_TEST_PX4_BUILD names, and skip without one."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest
from helpers.flight_nodes import Flight
from helpers.flights import walled_plan
from helpers.interfaces import ROOT
from helpers.ros import Graph

from kcov_ros.nodes.sim_vehicle.sitl_process import check_build
from kcov_ros.settings.executor import EXECUTOR_FAULTS
from kcov_ros.settings.sim import AMPLE_S


@pytest.fixture(scope="session")
def px4_build():
    if not (build := os.environ.get("KCOV_TEST_PX4_BUILD")):
        pytest.skip("no build of PX4 SITL was named: run `make test-sitl PX4_BUILD=DIR`")
    check_build(Path(build))
    return Path(build).resolve()


@pytest.fixture(params=["mavsdk", "dds"])
def link(request, px4_build, monkeypatch):
    if request.param == "dds":
        if not shutil.which("MicroXRCEAgent"):
            pytest.skip("MicroXRCEAgent is not on PATH")
        if "KCOV_TEST_PX4_MSGS" not in os.environ:
            monkeypatch.setenv("KCOV_TEST_PX4_MSGS", str(_firmware_messages(px4_build)))
    return request.param


@pytest.fixture
def flight_with(px4_build, tmp_path):
    """Starts the firmware and an executor, with a plan whose straight way home crosses a zone."""

    def start(link, fault="", plan=None, **sim):
        sim |= {"px4_build": str(px4_build), "fault": fault}
        sim |= {"origin_distance_m": 0.0, "origin_below_m": 0.0}
        plan = plan or walled_plan()
        executor = {"sim_fault": fault} if fault in EXECUTOR_FAULTS else {}
        if link == "dds":  # a stock 1.14 bridges no battery level
            executor["battery_s"] = sim.get("sim_battery_s", AMPLE_S)
        return Flight(graph, tmp_path, plan, link, sim=sim, executor=executor)

    with Graph(tmp_path) as graph:
        yield start
    for log in tmp_path.glob("px4-*.log"):  # pytest shows this if the test failed
        print(f"--- {log.name}\n{log.read_text(errors='replace')[-2000:]}")


def _firmware_messages(build):
    """A folder like px4_msgs/msg, from the source beside the build, so that the two match."""
    source = build.parent.parent / "msg"
    folder = ROOT / "build/px4-messages" / hashlib.sha256(bytes(build)).hexdigest()[:12] / "msg"
    folder.mkdir(parents=True, exist_ok=True)
    for wanted in (ROOT / "test/interfaces/px4_msgs").glob("*.msg"):
        found = [*source.glob(wanted.name), *source.glob(f"versioned/{wanted.name}")]
        if not found:
            pytest.skip(f"{source} has no {wanted.name}; KCOV_TEST_PX4_MSGS can name px4_msgs/msg")
        shutil.copy(found[0], folder)
    return folder
