"""A multicopter with inertia and drag, under PX4's position controller at its default gains."""

import math

from kcov_ros.flight.projection import ZERO, Vector, added, scaled

_SUBSTEP_S = 0.05
_POSITION_GAIN = 0.95
_VELOCITY_GAINS, _INTEGRAL_GAINS = (1.8, 1.8, 4.0), (0.4, 0.4, 2.0)
_TOP_M_S, _UP_M_S, _DOWN_M_S = 12.0, 3.0, 1.5
_TOP_M_S2 = 9.8  # 45 degrees of tilt
_RESPONSE_S = 0.12
_DRAG_PER_M = 0.015


class Airframe:
    """The vehicle's true motion, in metres north, east and down from the pad, on flat ground."""

    def __init__(self) -> None:
        self.position_m = self.velocity_m_s = ZERO
        self.wind_m_s = ZERO
        self.top_m_s, self.up_m_s, self.down_m_s = _TOP_M_S, _UP_M_S, _DOWN_M_S
        self._thrust_m_s2, self._integral_m_s2 = [0.0] * 3, [0.0] * 3

    @property
    def on_ground(self) -> bool:
        return self.position_m[2] >= 0

    def fly(
        self, step_s: float, target_m: Vector | None, velocity_m_s: Vector, feed_m_s2: Vector = ZERO
    ) -> None:
        """Advance by `step_s` towards a setpoint. With no target, only velocity is held."""
        count = max(1, round(step_s / _SUBSTEP_S))
        for _ in range(count):
            wanted_m_s = velocity_m_s
            if target_m is not None:
                wanted_m_s = added(wanted_m_s, added(target_m, self.position_m, -1), _POSITION_GAIN)
            self._accelerate(step_s / count, self._within_limits(wanted_m_s), feed_m_s2)

    def _within_limits(self, velocity_m_s: Vector) -> Vector:
        north, east, down = velocity_m_s
        share = self.top_m_s / max(math.hypot(north, east), self.top_m_s)
        return north * share, east * share, min(max(down, -self.up_m_s), self.down_m_s)

    def _accelerate(self, step_s: float, wanted_m_s: Vector, feed_m_s2: Vector) -> None:
        if self.on_ground and wanted_m_s[2] > -0.1:
            self.velocity_m_s = ZERO
            self._thrust_m_s2, self._integral_m_s2 = [0.0] * 3, [0.0] * 3
            return
        thrust, integral = self._thrust_m_s2, self._integral_m_s2
        for axis in range(3):
            error_m_s = wanted_m_s[axis] - self.velocity_m_s[axis]
            demand = feed_m_s2[axis] + _VELOCITY_GAINS[axis] * error_m_s + integral[axis]
            if abs(demand) < _TOP_M_S2:
                integral[axis] += _INTEGRAL_GAINS[axis] * error_m_s * step_s
            demand = min(max(demand, -_TOP_M_S2), _TOP_M_S2)
            thrust[axis] += (demand - thrust[axis]) * step_s / (_RESPONSE_S + step_s)
        air_m_s = added(self.wind_m_s, self.velocity_m_s, -1)
        drag_m_s2 = scaled(air_m_s, _DRAG_PER_M * math.hypot(*air_m_s))
        total_m_s2 = added(drag_m_s2, (thrust[0], thrust[1], thrust[2]))
        self.velocity_m_s = added(self.velocity_m_s, total_m_s2, step_s)
        north_m, east_m, down_m = added(self.position_m, self.velocity_m_s, step_s)
        self.position_m = north_m, east_m, min(down_m, 0.0)
