"""Settling at a waypoint and listening there."""

import math
from dataclasses import dataclass

from kcov_ros.flight.projection import Vector, apart_m
from kcov_ros.settings.motion import Motion
from kcov_ros.types.plan import Stop

_STEADY_M_S = 0.8


@dataclass(frozen=True)
class Dwell:
    """A completed measurement: the vehicle held steady at `stop` from `from_s` to `to_s`."""

    stop: Stop
    from_s: float
    to_s: float


@dataclass(frozen=True)
class Miss:
    stop: Stop
    cause: str


class Hover:
    """Settles and listens at one waypoint, and starts again whenever the vehicle is unsteady."""

    def __init__(
        self, stop: Stop, motion: Motion, tolerance_m: float, patience_s: float, now_s: float
    ) -> None:
        self.listening_from_s: float | None = None
        self._stop, self._motion, self._tolerance_m = stop, motion, tolerance_m
        self._allowed_s = motion.settle_s + motion.dwell_s + patience_s
        self._arrived_s = now_s
        self._steady_from_s: float | None = None
        self._worst_m = self._worst_m_s = 0.0

    def update(self, now_s: float, here: Stop, velocity_m_s: Vector) -> Dwell | Miss | None:
        off_m, speed_m_s = apart_m(here, self._stop), math.hypot(*velocity_m_s)
        if off_m > self._tolerance_m or speed_m_s > _STEADY_M_S:
            self._worst_m = max(self._worst_m, off_m)
            self._worst_m_s = max(self._worst_m_s, speed_m_s)
            self._steady_from_s = self.listening_from_s = None
            return self._miss() if now_s - self._arrived_s > self._allowed_s else None
        if self._steady_from_s is None:
            self._steady_from_s = now_s
        if self.listening_from_s is None:
            if now_s - self._steady_from_s >= self._motion.settle_s:
                self.listening_from_s = now_s
        elif now_s - self.listening_from_s >= self._motion.dwell_s:
            return Dwell(self._stop, self.listening_from_s, now_s)
        return None

    def _miss(self) -> Miss:
        return Miss(
            self._stop,
            f"The vehicle did not hold still in {self._allowed_s:.0f} s, as in strong wind: it "
            f"was up to {self._worst_m:.1f} m off and moved at up to {self._worst_m_s:.1f} m/s, "
            f"where {self._tolerance_m:g} m and {_STEADY_M_S:g} m/s are allowed.",
        )
