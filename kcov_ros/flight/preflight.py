"""The checks before the executor takes control. Each gives its cause, or an empty string."""

from concurrent.futures import Future
from dataclasses import dataclass

from kcov_ros.errors import CannotBeMetError
from kcov_ros.flight.battery import Gauge, full_battery_s
from kcov_ros.flight.course import Course, Defer, Route
from kcov_ros.flight.link import OFFBOARD
from kcov_ros.flight.locator import is_at
from kcov_ros.flight.projection import across_m
from kcov_ros.flight.situation import Situation
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.types.plan import Stop

NOT_HEARD = "PX4 is not heard."
_STATUS_AGE_S = 2.5
_POSITION_AGE_S = 1.0
_BATTERY_AGE_S = 10.0
_GAUGE_STEP = 0.01


@dataclass(frozen=True)
class Clearance:
    route: Route
    gauge: Gauge


class Preflight:
    """Runs the checks until they pass or time out, then checks the route against the battery."""

    def __init__(self, course: Course, settings: ExecutorSettings, defer: Defer) -> None:
        self.waits_for = ""
        self._course, self._settings, self._defer = course, settings, defer
        self._waited_s = 0.0
        self._routing: Future[Route] | None = None

    def step(self, now: Situation, step_s: float, hovers: list[Stop]) -> Clearance | None:
        """The clearance to fly, or None while undecided. A refusal raises CannotBeMetError."""
        course, settings, here = self._course, self._settings, now.here
        self.waits_for = next(filter(None, faults(now, course, settings).values()), "")
        if self.waits_for or here is None:
            self._waited_s, self._routing = self._waited_s + step_s, None
            if self._waited_s > settings.preflight_timeout_s:
                raise CannotBeMetError(self.waits_for)
            return None
        if self._routing is None:
            grounded = not now.telemetry.armed
            self._routing = self._defer(lambda: course.onward(here, hovers, from_ground=grounded))
        if not self._routing.done():
            return None
        if error := self._routing.exception():
            raise CannotBeMetError(str(error))
        return cleared(now, course, settings, self._routing.result())


def faults(
    now: Situation, course: Course | None, settings: ExecutorSettings
) -> dict[str, str | None]:
    """The fault found by each check that needs no route: "" if it passed, None if skipped."""
    link = _link(now)
    position = None if link else _position(now)
    return {
        "link": link,
        "position": position,
        "place": _place(now, course, settings) if course and position == "" else None,
        "battery": None if link else _battery(now, settings),
        "journal": now.progress.problem,
        "receiver": _receiver(now),
    }


def cleared(now: Situation, course: Course, settings: ExecutorSettings, route: Route) -> Clearance:
    """The clearance for `route`. Raises CannotBeMetError if it would use the battery reserve."""
    charge, reserve = now.telemetry.charge, course.settings.reserve_fraction
    full_s = full_battery_s(settings.battery_s, course.settings.endurance_s, charge)
    used_s = (now.battery_used_s or 0.0) if now.telemetry.armed and not charge else 0.0
    fraction, needed = charge.fraction if charge else 1 - used_s / full_s, route.duration_s / full_s
    if fraction + _GAUGE_STEP >= needed + reserve:
        return Clearance(route, Gauge(full_s, now.now_s, used_s))
    remedy = "Fit a full one." if needed + reserve <= 1 else "Plan with that as the --endurance."
    raise CannotBeMetError(
        f"The battery holds {max(fraction, 0):.0%}, but the sortie of {route.duration_s:.0f} s "
        f"needs {needed:.0%} and a reserve of {reserve:.0%}. A full battery is taken to last "
        f"{full_s:.0f} s (battery_s). {remedy}"
    )


def _link(now: Situation) -> str:
    status = now.telemetry.status
    if status is None or now.now_s - status.time_s > _STATUS_AGE_S:
        return NOT_HEARD
    return NOT_HEARD if now.now_s - now.telemetry.heard_s > _POSITION_AGE_S else ""


def _position(now: Situation) -> str:
    fix = now.telemetry.fix
    if fix is None or now.now_s - fix.time_s > _POSITION_AGE_S:
        return "PX4 has no valid global position. Wait for a GPS fix, under open sky."
    return ""


def _place(now: Situation, course: Course, settings: ExecutorSettings) -> str:
    if now.telemetry.armed and now.telemetry.on_ground:
        return "The vehicle is armed on the ground. Disarm it first."
    if now.here is None:
        return "The vehicle is flying, and the height of its launch point is unknown. Land first."
    if now.telemetry.armed:
        if now.telemetry.status and now.telemetry.status.mode == OFFBOARD:
            return "Another program is flying the vehicle in offboard mode. End that first."
        if not course.allows(now.here):
            return "The vehicle is outside the area, or in a no-fly zone. Fly it back, or land."
        if not is_at(now.ground_at, course.pad, settings.start_tolerance_m):
            return (
                "The vehicle did not take off from the plan's launch point, so the height of that "
                "is unknown. Land there, and start from the ground."
            )
        return ""
    distance_m, allowed_m = across_m(now.here, course.pad), settings.start_tolerance_m
    if course.settings.vehicles > 1:  # any further, and it would climb through another's column
        allowed_m = min(allowed_m, course.settings.separation_m / 3)
    if distance_m > allowed_m:
        return (
            f"The vehicle is {distance_m:.0f} m from its launch point, and may be {allowed_m:.0f} "
            f"m from it. Move it to {course.pad.lat:.7f},{course.pad.lon:.7f}, or plan with "
            f"--start={now.here.lat:.7f},{now.here.lon:.7f}."
        )
    return ""


def _battery(now: Situation, settings: ExecutorSettings) -> str:
    charge = now.telemetry.charge
    is_counted = not now.telemetry.armed or now.battery_used_s is not None
    if charge is None and settings.battery_s and is_counted:
        return ""
    if charge is None or now.now_s - charge.time_s > _BATTERY_AGE_S:
        return (
            "PX4 reports no battery level. If its firmware sends none, fit a full battery, set "
            "battery_s and start from the ground: the executor then counts the time."
        )
    return "PX4 reports a critical battery. Fit a full one." if charge.critical else ""


def _receiver(now: Situation) -> str:
    if now.receiver_alive:
        return ""
    return "No receiver is heard on rf_samples. Start one; it must publish at least once a second."
