"""Makes this environment look like the vehicle install to a child process."""

import contextlib
import importlib.metadata
import os
import sys
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
# `make test` fills it on Python 3.10, with Ubuntu 22.04's numpy and what goes with that.
OLD_NUMPY = Path(sys.prefix) / "numpy1"

_SITECUSTOMIZE = """
import sys
from importlib.machinery import PathFinder

class WithoutSome(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in {hidden!r} else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = WithoutSome
"""


def _listed(file):
    lines = (ROOT / file).read_text("utf-8").splitlines()
    return [line for line in lines if line and not line.startswith(("#", "-r "))]


def _with_dependencies(requirements):
    """Those that are installed, by name."""
    found, waiting = {}, list(requirements)
    while waiting:
        wanted = Requirement(waiting.pop())
        name = canonicalize_name(wanted.name)
        if name in found or (wanted.marker and not wanted.marker.evaluate({"extra": ""})):
            continue
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.distribution(name)
            waiting += found[name].requires or []
    return found


def hidden_modules():
    """The top-level modules that only the full install, or one of its extras, brings."""
    kept = _with_dependencies([*_listed("requirements-vehicle.txt"), "ros-jazzy-rclpy"])
    full = _with_dependencies([*_listed("requirements.txt"), "rasterio"])
    records = (full[name].read_text("RECORD") or "" for name in full.keys() - kept.keys())
    tops = {line.partition("/")[0] for record in records for line in record.splitlines()}
    return {top.partition(".")[0] for top in tops} - {"", "__pycache__"}


def vehicle_environment(environment, folder):
    """A copy of `environment`. It has numpy 1.21 where OLD_NUMPY exists."""
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(_SITECUSTOMIZE.format(hidden=hidden_modules()))
    places = [folder, OLD_NUMPY.is_dir() and OLD_NUMPY, environment.get("PYTHONPATH")]
    return {
        **environment,
        "PYTHONPATH": os.pathsep.join(map(str, filter(None, places))),
        "ROS_PYTHON_CHECK_FIELDS": "1",  # Humble always checks the types of a message's fields
    }
