"""Keeps all test traffic on this machine, and makes property tests repeatable."""

import gc
import os
import signal
import tempfile
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

# DDS multicasts by default, and reads these when the first node starts.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ.pop("ROS_STATIC_PEERS", None)
# Fixtures that outlive a test must not touch the user's own searches either.
_HOME = tempfile.TemporaryDirectory(prefix="kcov-ros-home-")
os.environ["ROS_HOME"] = _HOME.name

# A shell's background job ignores Ctrl-C, and so would every program that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)

# By default the collector walks all that the libraries loaded, again and again.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# What `make quick` leaves out: tests that start nodes or a browser, and the longest files.
_SLOW = {
    *("end_to_end", "experiments", "nodes", "report", "sitl", "station"),
    *("test_properties", "test_random_searches", "test_released_names", "test_ibm"),
    *("test_coverage", "test_sliding", "test_sorties", "test_warm_up", "test_zones"),
    *("test_listening", "test_conformance", "test_classical", "test_chip", "test_plan"),
    *("test_resources_command", "test_terrain"),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {item.path.parent.name, item.path.stem} & _SLOW:
            item.add_marker("slow")
    # The longest test goes first, or one worker would wait for it at the end.
    items.sort(key=lambda item: item.path.stem != "test_in_browser")


@pytest.fixture(autouse=True)
def ros_home(tmp_path_factory, monkeypatch):
    """Nodes reload the search that they find there, so each test has its own."""
    home = tmp_path_factory.getbasetemp() / "ros" / uuid.uuid4().hex
    monkeypatch.setenv("ROS_HOME", str(home))
    return home


@pytest.fixture(scope="session")
def shared_data():
    """Public sites, files and flights. Their licences keep them out of this repository."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("KCOV_TEST_DATA", beside))
    if not folder.is_dir():
        pytest.skip(f"no public test data at {folder}")
    return folder
