"""Estimates the charge left in the battery."""

from collections import deque

from kcov_ros.flight.link import Charge

_ASSUMED_FULL_S = 1200.0
_WINDOW_S = 60.0
_LEAST_SPAN_S = 10.0
_SAG_S = 5.0  # the reading falls at take-off, under the new load
_DRAIN_MARGIN = 1.1


def full_battery_s(setting_s: float, endurance_s: float, charge: Charge | None) -> float:
    """Flight time on a full battery: the setting, else the plan's, else PX4's estimate."""
    if setting_s or endurance_s:
        return setting_s or endurance_s
    if charge and charge.remaining_s > 0 and charge.fraction > 0:
        return charge.remaining_s / charge.fraction
    return _ASSUMED_FULL_S


class Gauge:
    """Predicts the charge, from the expected drain or the last minute's, whichever is faster.

    Without readings it counts down from the last one, or from a battery that has run for `used_s`.
    """

    def __init__(self, full_s: float, now_s: float, used_s: float = 0.0) -> None:
        self._expected_per_s = 1 / full_s
        self._started_s = now_s
        self._reading = Charge(now_s, 1.0 - used_s / full_s)
        # Only the moments at which the reading fell, since MAVLink rounds it to whole percent.
        self._falls: deque[Charge] = deque()

    def update(self, charge: Charge | None) -> None:
        if charge is None:
            return
        if charge.fraction < self._reading.fraction and charge.time_s > self._started_s + _SAG_S:
            self._falls.append(charge)
            while len(self._falls) > 2 and charge.time_s - self._falls[1].time_s > _WINDOW_S:
                self._falls.popleft()
        self._reading = charge

    @property
    def _drain_per_s(self) -> float:
        if not self._falls:
            return self._expected_per_s
        first, last = self._falls[0], self._falls[-1]
        seen_per_s = (first.fraction - last.fraction) / max(
            last.time_s - first.time_s, _LEAST_SPAN_S
        )
        return max(self._expected_per_s, _DRAIN_MARGIN * seen_per_s)

    def fraction_at(self, time_s: float) -> float:
        return self._reading.fraction - self._drain_per_s * (time_s - self._reading.time_s)
