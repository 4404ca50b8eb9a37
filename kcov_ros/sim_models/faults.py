"""Injects faults into a simulated vehicle. The executor and the crew inject their own."""

import math
import random

from kcov_ros.flight.link import RETURN
from kcov_ros.flight.projection import Vector, apart_m, scaled
from kcov_ros.sim_models.autopilot import SimulatedPx4
from kcov_ros.sim_models.px4 import Px4
from kcov_ros.types.plan import Plan, Stop

_LOSS_FRACTION = 0.2
_OUTAGE_S = 20.0
_PILOT_WAITS_S = 30.0
_WIND_M_S = 8.0
_DRIFT_M: Vector = (4.0, -3.0, 0.0)
_DRIFT_S = 10.0
_RESET_HEIGHT_ERROR_M: Vector = (0.0, 0.0, -3.0)
_RESET_ORIGIN_M: Vector = (120.0, 90.0, -10.0)
_AFTER_HOVER_S = 2.0
_AFTER_THE_FIRST_HOVER = (
    "pilot-takeover",
    "link-loss",
    "receiver-dead",
    "gps-advisory",
    "gps-loss",
)


class Faults:
    """Triggers one named fault, once. Most strike just after the first waypoint."""

    def __init__(self, name: str, px4: SimulatedPx4, wind_m_s: float, seed: int) -> None:
        self.receiver_works = True
        self._name, self._px4 = name, px4
        self._wind_m_s = wind_m_s or _WIND_M_S * (name == "wind")
        self._random = random.Random(seed)
        self._hovers: list[Stop] = []
        self._mid_dwell_s = self._still_s = 0.0
        self._left_hover_s = self._struck_s = math.inf
        px4.has_gps, px4.may_arm = name != "no-gps", name != "arm-denied"

    def prepare(self, plan: Plan, vehicle: int) -> None:
        sortie = next(sortie for sortie in plan.sorties if sortie.vehicle == vehicle)
        self._hovers = [stop for stop in sortie.stops if stop.is_hover]
        dwell_s = plan.dwell_s(self._hovers[0]) if self._hovers else 0.0
        self._mid_dwell_s = plan.motion.settle_s + 0.75 * dwell_s
        if self._name == "low-battery":  # it claims to be good, but lasts for less than the sortie
            self._px4.drain = self._px4.full_battery_s / (1.1 * sortie.duration_s)

    def packet_passes(self) -> bool:
        if self._name == "link-loss":
            return not 0 <= self._px4.now_s - self._struck_s < _OUTAGE_S
        return self._name != "packet-loss" or self._random.random() >= _LOSS_FRACTION

    def advance(self, step_s: float) -> None:
        px4 = self._px4
        if self._wind_m_s and isinstance(px4, Px4):
            gust = 0.3 * math.sin(0.9 * px4.now_s) + 0.2 * math.sin(0.37 * px4.now_s + 1)
            px4.airframe.wind_m_s = scaled((0.6, 0.8, 0.0), self._wind_m_s * (1 + gust))
        if not (self._name and px4.armed):
            return
        if self._struck_s == math.inf:
            self._lie_in_wait(step_s)
        elif px4.mode == "position" and px4.now_s - self._struck_s > _PILOT_WAITS_S:
            px4.switch(RETURN, by="pilot")

    def _lie_in_wait(self, step_s: float) -> None:
        px4 = self._px4
        place = px4.holding_at
        if place and any(apart_m(place, hover) < 3 for hover in self._hovers):
            self._still_s += step_s
            self._left_hover_s = px4.now_s
        if self._name == "ekf-reset" and isinstance(px4, Px4):
            px4.estimate_error_m = scaled(_DRIFT_M, min(1, (px4.now_s - px4.armed_at_s) / _DRIFT_S))
            if self._still_s >= self._mid_dwell_s:
                self._struck_s = px4.now_s
                px4.reset_estimate(_RESET_HEIGHT_ERROR_M, _RESET_ORIGIN_M)
        elif self._still_s >= self._mid_dwell_s and px4.now_s - self._left_hover_s > _AFTER_HOVER_S:
            self._struck_s = px4.now_s
            if self._name in _AFTER_THE_FIRST_HOVER:
                px4.log("fault", name=self._name)
            if self._name == "pilot-takeover":
                px4.switch("position", by="pilot")
            self.receiver_works = self._name != "receiver-dead"
            if self._name == "gps-loss":
                px4.has_gps = False
            if self._name == "gps-advisory" and isinstance(px4, Px4):
                px4.gps_advisory = True
