"""Tracks the vehicle's position, with its height above the ground that it took off from."""

from kcov_ros.flight.link import Fix, Telemetry
from kcov_ros.flight.projection import Vector, above, across_m, added, project
from kcov_ros.types.plan import Stop

_FRESH_S = 2.5
_DRIFT_M = 3.0  # of a position, between the checks and the take-off


class Locator:
    """Keeps the vehicle's position, and the ground's height as last seen while disarmed.

    The ground's height is corrected after each estimator reset.
    """

    def __init__(self) -> None:
        self.ground_amsl_m: float | None = None
        self.ground_at: Stop | None = None  # the place that has that height
        self.here: Stop | None = None
        self._fix: Fix | None = None

    def recall(self, pad: Stop, stored: Stop | None, within_m: float) -> None:
        """Use the journal's height of the pad, if the take-off from it was not seen."""
        if stored and not is_at(self.ground_at, pad, within_m) and is_at(stored, pad, within_m):
            self.ground_amsl_m, self.ground_at = stored.alt_m, above(stored, 0.0)

    def update(self, telemetry: Telemetry) -> Vector | None:
        """Take in the latest fix. Returns the horizontal jump if the estimator was reset."""
        fix, status, before = telemetry.fix, telemetry.status, self._fix
        if fix is None:
            return None
        jump_m = None
        if before and fix.resets != before.resets:
            north_m, east_m, down_m = _unexplained_m(before, fix)
            jump_m = (north_m, east_m, 0.0)
            if self.ground_amsl_m is not None:  # the ground did not move; its estimate did
                self.ground_amsl_m -= down_m
        if status and not status.armed and fix.time_s - status.time_s < _FRESH_S:
            self.ground_amsl_m, self.ground_at = fix.amsl_m, Stop(fix.lat, fix.lon, 0.0)
        if self.ground_amsl_m is not None:
            self.here = Stop(fix.lat, fix.lon, fix.amsl_m - self.ground_amsl_m)
        self._fix = fix
        return jump_m


def is_at(ground_at: Stop | None, pad: Stop, within_m: float) -> bool:
    return ground_at is not None and across_m(ground_at, pad) <= within_m + _DRIFT_M


def _unexplained_m(before: Fix, after: Fix) -> Vector:
    step_m = (*project(before.lat, before.lon, after.lat, after.lon), before.amsl_m - after.amsl_m)
    twice_velocity_m_s = added(before.velocity_m_s, after.velocity_m_s)
    return added(step_m, twice_velocity_m_s, (before.time_s - after.time_s) / 2)
