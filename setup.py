"""Build for pip. It drives the same CMakeLists.txt as colcon, and gives the same layout."""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Command, Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).parent.resolve()

# The ROS wheels exist only here. Elsewhere pip installs the core, which plans without ROS.
ROS_MARKER = "sys_platform == 'linux' and platform_machine == 'x86_64' and python_version < '3.14'"
HAS_ROS_WHEELS = (
    sys.platform == "linux" and platform.machine() == "x86_64" and sys.version_info < (3, 14)
)
ROS_TO_RUN = ["rclpy", "rmw-fastrtps-cpp", "common-interfaces"]


def requirements() -> list[str]:
    names = "requirements.txt", "requirements-vehicle.txt"
    lines = [line for name in names for line in (ROOT / name).read_text("utf-8").splitlines()]
    core = [line for line in lines if line and not line.startswith(("#", "-r "))]
    return core + [f"ros-jazzy-{name}; {ROS_MARKER}" for name in ROS_TO_RUN]


def ros_prefix() -> Path:
    """Where the ROS wheels are. In pip's isolated build that is not sys.prefix."""
    spec = importlib.util.find_spec("ament_package")
    if spec is None or spec.origin is None:
        raise SystemExit("The build requirements in pyproject.toml are not installed.")
    return Path(spec.origin).parents[4]


class BuildInterfaces(build_ext):
    """Generate the messages and actions, and lay their Python side into the package."""

    def run(self) -> None:
        work = Path(self.build_temp).resolve() / "cmake"
        self.staged = work / "staged"
        shutil.rmtree(work, ignore_errors=True)  # its cache names the last isolated environment
        prefix = ros_prefix()
        libraries = [prefix / "lib", *prefix.glob("lib/python*/site-packages/ros_*.libs")]
        environment = os.environ | {
            "AMENT_PREFIX_PATH": str(prefix),
            "CMAKE_PREFIX_PATH": str(prefix),
            "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
            "PATH": os.pathsep.join([str(prefix / "bin"), os.environ.get("PATH", os.defpath)]),
        }
        options = {
            "BUILD_TESTING": "OFF",
            "CMAKE_INSTALL_PREFIX": self.staged,
            "CMAKE_SKIP_INSTALL_RPATH": "ON",
            "KCOV_UNITY_BUILD": "ON",
            "Python3_EXECUTABLE": sys.executable,
        }
        defines = [f"-D{name}={value}" for name, value in options.items()]
        for arguments in (
            ["-S", ROOT, "-B", work, "-G", "Ninja", "-Wno-dev", *defines],
            ["--build", work],
            ["--install", work, "--strip"],
        ):
            subprocess.run(["cmake", *arguments], env=environment, check=True)

        (generated,) = self.staged.glob("**/python*/*-packages/kcov_ros")
        package = (
            ROOT if self.inplace or self.editable_mode else Path(self.build_lib)
        ) / "kcov_ros"
        for name in ("msg", "srv", "action"):
            shutil.rmtree(package / name, ignore_errors=True)
            ignored = shutil.ignore_patterns("*.c", "__pycache__")
            shutil.copytree(generated / name, package / name, ignore=ignored)
        for module in generated.glob("*.so"):
            (package / module.name).unlink(missing_ok=True)  # a running node may have it mapped
            shutil.copy2(module, package)

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


class InstallPrefix(Command):
    """Put the libraries, executables, launch and config files where ROS looks for them."""

    user_options: list[tuple[str, str, str]] = []  # noqa: RUF012

    def initialize_options(self) -> None:
        self.install_dir = None

    def finalize_options(self) -> None:
        self.set_undefined_options("install", ("install_data", "install_dir"))

    def run(self) -> None:
        self.run_command("build_ext")
        staged, prefix = self.get_finalized_command("build_ext").staged, Path(self.install_dir)
        shutil.copytree(staged / "share", prefix / "share", dirs_exist_ok=True)
        shutil.copytree(staged / "lib/kcov_ros", prefix / "lib/kcov_ros", dirs_exist_ok=True)
        for library in staged.glob("lib/*.so"):
            shutil.copy2(library, prefix / "lib")

    def get_outputs(self) -> list[str]:
        return []


class WithData(Distribution):
    def has_data(self) -> bool:
        """An editable install asks under this name whether to run `install_data`."""
        return True


with_ros = {
    "distclass": WithData,
    "ext_modules": [Extension("kcov_ros.interfaces", sources=[])],
    "data_files": [("share/ament_index/resource_index/packages", ["resource/kcov_ros"])],
    "cmdclass": {"build_ext": BuildInterfaces, "install_data": InstallPrefix},
}
setup(install_requires=requirements(), **(with_ros if HAS_ROS_WHEELS else {}))
