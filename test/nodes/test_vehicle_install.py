"""What runs, and what is said, with only the vehicle's requirements."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.flights import Truth, small_plan
from helpers.rf import PHONE, START_S, pcap, probe
from helpers.ros import Graph
from helpers.vehicle_install import OLD_NUMPY, ROOT, hidden_modules, vehicle_environment

from kcov_ros import msg
from kcov_ros.formats.plan_file import write_plan
from kcov_ros.ros.runtime import LATCHED

KCOV = [sys.executable, ROOT / "scripts/kcov"]


def test_the_vehicle_install_has_nothing_that_plans_or_draws():
    assert hidden_modules() >= {"qiskit", "numba", "pyogrio", "matplotlib"}


def test_a_saved_plan_is_flown_and_its_phones_are_located(tmp_path):
    plan = small_plan()
    write_plan(plan, tmp_path / "plan.geojson")
    (tmp_path / "c.pcap").write_bytes(pcap([(START_S, probe(PHONE, -50))]))
    with Graph(tmp_path) as graph:
        port = graph.domain.port(0)
        simulated = {"speedup": 50.0, "phones": 2, "truth_folder": str(tmp_path)}
        graph.start("sim_vehicle", simulated | {"mavlink_ports": str(port)})
        graph.env = vehicle_environment(graph.env, tmp_path / "install")
        samples = graph.collect(msg.RfSamples, "replay/rf_samples")
        places = graph.collect(msg.SearchPlaces, "places", LATCHED)
        emitters = graph.collect(msg.EmitterEstimates, "emitters", LATCHED)
        link = {"use_sim_time": True, "mavlink_url": f"udpin://127.0.0.1:{port}"}
        found = tmp_path / "phones.geojson"
        nodes = [
            graph.start("executor", link | {"search_folder": str(tmp_path / "search")}),
            graph.start("receiver", {"capture": str(tmp_path / "c.pcap")}, namespace="replay"),
            graph.start("localizer", {"update_s": 0.5, "emitters_file": str(found)}),
        ]
        graph.wait_until(
            lambda: graph.node.count_subscribers("plan") >= 9, "three nodes to listen for a plan"
        )
        for words in (["load", tmp_path / "plan.geojson"], ["start", "--plan-id", plan.id]):
            command = graph.run(*KCOV, "send", *words, "--timeout", 60)
            graph.wait_until(lambda ended=command: not ended.alive, words[0], 200)
            assert command.popen.returncode == 0
        assert all(Truth(tmp_path).hovered_s(stop) >= 3 for stop in plan.waypoints)
        graph.wait_until(lambda: emitters and len(emitters[-1].emitters) == 2, "both phones")
        graph.wait_until(lambda: places and places[-1].places and found.exists(), "places")
        graph.wait_until(lambda: any(each.samples for each in samples), "the replayed frame")
        for node in nodes:
            assert "Traceback" not in node.output() and "failed" not in node.output()
            mapped = Path(f"/proc/{node.popen.pid}/maps").read_text()
            assert (f"{OLD_NUMPY}/numpy/" in mapped) == OLD_NUMPY.is_dir()


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    return vehicle_environment(os.environ, tmp_path_factory.mktemp("vehicle") / "install")


@pytest.mark.parametrize("command", ["plan", "sim"])
def test_a_command_that_lacks_its_packages_says_what_to_install(command, environment, tmp_path):
    words = [command, ROOT / "examples/campus.geojson", "-o", tmp_path / "out", "--json"]
    ended = subprocess.run([*KCOV, *words], env=environment, capture_output=True, text=True)
    assert ended.returncode == 3
    assert "pip install -r requirements.txt" in json.loads(ended.stdout)["error"]


def test_so_does_the_planner(environment):
    command = [sys.executable, ROOT / "scripts/planner"]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=90)
    assert ended.returncode == 3
    assert "pip install -r requirements.txt" in ended.stderr and "Traceback" not in ended.stderr
