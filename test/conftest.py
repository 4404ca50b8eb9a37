"""Keeps all test traffic on this machine, and makes property tests repeatable."""

import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

# DDS multicasts by default, and reads these when the first node starts.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)

# A shell's background job ignores Ctrl-C, and so would every program that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Public sites, files and flights. Their licences keep them out of this repository."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("KCOV_TEST_DATA", beside))
    if not folder.is_dir():
        pytest.skip(f"no public test data at {folder}")
    return folder
