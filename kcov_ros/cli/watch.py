"""Prints a flight's progress on stderr, for `kcov sim` and `kcov send`."""

import contextlib
import math
import signal
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from kcov_ros.errors import CannotBeMetError

if TYPE_CHECKING:
    from kcov_ros.msg import MissionStatus

_SEARCHING = ("transit", "settling", "measuring")


def describe_status(status: "MissionStatus") -> str:
    facts = [status.state, f"{status.waypoints_measured} of {status.waypoints} waypoints measured"]
    if status.armed and status.position:
        facts.append(f"{status.position[0].alt_m:.0f} m up")
    if math.isfinite(status.battery_fraction):
        facts.append(f"battery {status.battery_fraction:.0%}")
    return ", ".join(facts) + (f". {status.message}" if status.message else "")


class FlightPrinter:
    """A line for each waypoint measured, each phase of the flight, and each new message."""

    def __init__(self) -> None:
        self.names_vehicles = False
        self._began_s = time.monotonic()
        self._printed: dict[int, tuple[str, int, str]] = {}

    def say(self, line: str) -> None:
        print(f"[{time.monotonic() - self._began_s:5.1f} s] {line}", file=sys.stderr, flush=True)

    def __call__(self, status: "MissionStatus") -> None:
        phase = "searching" if status.state in _SEARCHING else status.state
        news = (phase, status.waypoints_measured, status.message)
        if phase == "idle" or self._printed.get(status.vehicle) == news:
            return
        self._printed[status.vehicle] = news
        name = f"vehicle {status.vehicle}: " if self.names_vehicles else ""
        self.say(name + describe_status(status))


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Treat SIGTERM and SIGHUP as Ctrl-C, but leave SIGHUP ignored under nohup."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def needs_ros() -> None:
    """Raise a KcovError, in place of the ImportError that would follow, where ROS is missing."""
    try:
        import rclpy  # noqa: F401

        import kcov_ros.msg  # noqa: F401
    except ImportError as error:
        raise CannotBeMetError(
            f"This command needs ROS 2 ({error}). Source your ROS 2 workspace, or see "
            "docs/install.md. `kcov plan` works without ROS."
        ) from None
