"""A setpoint that moves along straight legs within the plan's speeds and acceleration.

PX4 does not smooth offboard setpoints: a distant one would be flown at its top speed.
"""

import math

from kcov_ros.flight.projection import ZERO, Vector, moved, offset_m, scaled
from kcov_ros.settings.motion import Motion
from kcov_ros.types.plan import Stop


class Guidance:
    """Moves the setpoint along one leg, from rest to rest. Braking never leaves the leg."""

    def __init__(self, start: Stop, end: Stop, motion: Motion) -> None:
        self.end = end
        self._start = start
        self._limit_m_s2 = motion.acceleration_m_s2
        north_m, east_m, down_m = leg_m = offset_m(start, end)
        self._length_m = math.hypot(*leg_m)
        self._direction = scaled(leg_m, 1 / self._length_m) if self._length_m else ZERO
        cruise_s = max(
            math.hypot(north_m, east_m) / motion.speed_m_s,
            down_m / motion.descent_m_s,
            -down_m / motion.climb_m_s,
        )
        self._cruise_m_s = self._length_m / cruise_s if cruise_s else 0.0
        self._done_m = self._speed_m_s = self._acceleration_m_s2 = 0.0

    @property
    def at_rest(self) -> bool:
        return not self._speed_m_s

    @property
    def arrived(self) -> bool:
        return self._done_m >= self._length_m

    @property
    def point(self) -> Stop:
        return moved(self._start, scaled(self._direction, self._done_m))

    @property
    def velocity_m_s(self) -> Vector:
        return scaled(self._direction, self._speed_m_s)

    @property
    def acceleration_m_s2(self) -> Vector:
        return scaled(self._direction, self._acceleration_m_s2)

    @property
    def remaining_s(self) -> float:
        """An upper bound on the time to the end of the leg."""
        if self.arrived:
            return 0.0
        ramps_s = (self._cruise_m_s - self._speed_m_s / 2) / self._limit_m_s2
        return (self._length_m - self._done_m) / self._cruise_m_s + ramps_s

    def advance(self, step_s: float, *, brake: bool = False) -> None:
        if step_s <= 0:
            return
        before_m_s, change_m_s = self._speed_m_s, self._limit_m_s2 * step_s
        room_m = self._length_m - self._done_m - before_m_s * step_s / 2
        if room_m <= 1e-6:
            self._done_m, self._speed_m_s, self._acceleration_m_s2 = self._length_m, 0.0, 0.0
            return
        can_stop_m_s = math.sqrt(change_m_s**2 / 4 + 2 * self._limit_m_s2 * room_m) - change_m_s / 2
        wanted_m_s = max(before_m_s - change_m_s, 0.0) if brake else before_m_s + change_m_s
        self._speed_m_s = min(wanted_m_s, self._cruise_m_s, can_stop_m_s)
        self._done_m += (before_m_s + self._speed_m_s) * step_s / 2
        self._acceleration_m_s2 = (self._speed_m_s - before_m_s) / step_s
