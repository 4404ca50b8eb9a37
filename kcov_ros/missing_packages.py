"""Tells the user what to install, where the vehicle install lacks a package."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator

from kcov_ros.errors import CannotBeMetError

# A planner imports these only once it solves, in a process of its own.
_TO_PLAN = ("numba", "highspy", "python_tsp")


def _not_installed(package: str) -> CannotBeMetError:
    return CannotBeMetError(
        f"This needs the Python package {package}, which is not installed. In kcov_ros's source "
        "folder, run `pip install -r requirements.txt`. The vehicle install leaves out what plans, "
        "simulates and draws: see docs/install.md."
    )


def require_planning() -> None:
    for package in _TO_PLAN:
        if importlib.util.find_spec(package) is None:
            raise _not_installed(package)


@contextlib.contextmanager
def naming_missing_packages() -> Iterator[None]:
    """Turns a failed import into a CannotBeMetError."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or str(error)).partition(".")[0]
        if package in ("kcov_ros", "rclpy") or package.endswith(("_msgs", "_srvs", "_interfaces")):
            raise CannotBeMetError(
                f"This needs ROS 2 ({error}). Source your ROS 2 workspace, or see docs/install.md."
            ) from None
        raise _not_installed(package) from None


@contextlib.contextmanager
def exiting_without_packages() -> Iterator[None]:
    """Exit with an error and no traceback if an import fails. For a node's script."""
    try:
        with naming_missing_packages():
            yield
    except CannotBeMetError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.code)
