"""Builds the test-only ROS interface packages, once, into the ignored folder build/.

KCOV_TEST_PX4_MSGS may name the msg/ folder of a real px4_msgs. The messages that we use are then
built from there, unchanged, in place of ours.
"""

import fcntl
import hashlib
import importlib.metadata
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

_CMAKE = """
cmake_minimum_required(VERSION 3.20)
project({name})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
include("{root}/cmake/drop_missing_includes.cmake")
file(GLOB interfaces RELATIVE "${{PROJECT_SOURCE_DIR}}" msg/*.msg)
rosidl_generate_interfaces({name} ${{interfaces}} {dependencies})
set_target_properties({name}__rosidl_generator_py PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
include("{root}/cmake/unity_build.cmake")
ament_package()
"""
_PACKAGE = """<package format="3">
<name>{name}</name><version>0.0.0</version><description>For tests only.</description>
<maintainer email="maintainers@kcov-ros.example">kcov_ros maintainers</maintainer>
<license>Apache-2.0</license><buildtool_depend>ament_cmake</buildtool_depend>
<member_of_group>rosidl_interface_packages</member_of_group>
</package>"""


def provide(name, environment):
    """Let a node that is started in `environment` import the package `name`."""
    prefix = _built(name)
    (packages,) = prefix.glob("**/python*/*-packages")
    places = {
        "PYTHONPATH": packages,
        "LD_LIBRARY_PATH": prefix / "lib",
        "AMENT_PREFIX_PATH": prefix,
    }
    for variable, place in places.items():
        environment[variable] = os.pathsep.join(
            filter(None, [str(place), environment.get(variable)])
        )


def _built(name):
    messages = sorted((ROOT / "test/interfaces" / name).glob("*.msg"))
    cache = ROOT / "build/test-interfaces"
    if name == "px4_msgs" and (real := os.environ.get("KCOV_TEST_PX4_MSGS")):
        messages = [Path(real) / message.name for message in messages]
        cache = Path(real).parent / "build-for-kcov"
    versions = [sys.version, importlib.metadata.version("rclpy"), _CMAKE]
    digest = hashlib.sha256(repr([*versions, *map(Path.read_bytes, messages)]).encode())
    folder = cache / f"{name}-{digest.hexdigest()[:12]}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock:  # parallel tests wait for one build
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            _build(name, messages, folder)
            (folder / "done").touch()
    return folder / "install"


def _build(name, messages, folder):
    shutil.rmtree(folder, ignore_errors=True)
    source, work = folder / "source", folder / "work"
    (source / "msg").mkdir(parents=True)
    for message in messages:
        shutil.copy(message, source / "msg")
    dependencies = "DEPENDENCIES geometry_msgs" if name == "tf2_msgs" else ""
    (source / "CMakeLists.txt").write_text(
        _CMAKE.format(name=name, root=ROOT, dependencies=dependencies)
    )
    (source / "package.xml").write_text(_PACKAGE.format(name=name))
    ros = Path(importlib.util.find_spec("ament_package").origin).parents[4]
    environment = os.environ | {
        "AMENT_PREFIX_PATH": str(ros),
        "CMAKE_PREFIX_PATH": str(ros),
        "PATH": os.pathsep.join([str(ros / "bin"), os.environ.get("PATH", os.defpath)]),
    }
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": folder / "install",
        "CMAKE_SKIP_INSTALL_RPATH": "ON",
        "Python3_EXECUTABLE": sys.executable,
    }
    defines = [f"-D{option}={value}" for option, value in options.items()]
    for arguments in (
        ["-S", source, "-B", work, "-G", "Ninja", "-Wno-dev", *defines],
        ["--build", work],
        ["--install", work],
    ):
        done = subprocess.run(
            ["cmake", *arguments], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"Cannot build {name}:\n{done.stdout[-3000:]}{done.stderr}"
    shutil.rmtree(work)


if __name__ == "__main__":
    for package in ("px4_msgs", "tf2_msgs"):
        _built(package)
