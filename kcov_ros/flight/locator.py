"""Where the vehicle is, in heights above the ground from which it took off."""

from kcov_ros.flight.link import Fix, Telemetry
from kcov_ros.flight.projection import Vector, added, project
from kcov_ros.planning.plan import Stop

_FRESH_S = 2.5


class Locator:
    """Follows the ground's height while the vehicle is disarmed, and across estimator resets."""

    def __init__(self) -> None:
        self.ground_amsl_m: float | None = None
        self.here: Stop | None = None
        self._fix: Fix | None = None

    def update(self, telemetry: Telemetry) -> Vector | None:
        """How far the estimate jumped over the ground, if it was reset since the last call."""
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
            self.ground_amsl_m = fix.amsl_m
        if self.ground_amsl_m is not None:
            self.here = Stop(fix.lat, fix.lon, fix.amsl_m - self.ground_amsl_m)
        self._fix = fix
        return jump_m


def _unexplained_m(before: Fix, after: Fix) -> Vector:
    step_m = (*project(before.lat, before.lon, after.lat, after.lon), before.amsl_m - after.amsl_m)
    twice_velocity_m_s = added(before.velocity_m_s, after.velocity_m_s)
    return added(step_m, twice_velocity_m_s, (before.time_s - after.time_s) / 2)
