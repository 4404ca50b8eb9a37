"""The rules of PX4 that an offboard program meets: arming, modes, time-outs and failsafes.

It has a multicopter's stock parameters, and no remote control: so a lost stream ends in a return.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from kcov_ros.flight.link import ARM_DISARM, LAND, MODES, OFFBOARD, RETURN, SET_MODE, Origin
from kcov_ros.flight.projection import ZERO, Vector, added, moved
from kcov_ros.sim_models.airframe import Airframe
from kcov_ros.sim_models.autopilot import PAD_AMSL_M, STREAM_LOSS_S, SimulatedPx4
from kcov_ros.types.plan import Stop

ACCEPTED, REJECTED, DENIED, UNSUPPORTED = 0, 1, 2, 3
# What it answers when asked. Whole numbers are PX4's integer parameters.
PARAMETERS: dict[str, int | float] = {
    "COM_OBL_RC_ACT": 0,
    "COM_OF_LOSS_T": STREAM_LOSS_S,
    "COM_RC_OVERRIDE": 1,
    "COM_RC_IN_MODE": 3,
    "COM_RCL_EXCEPT": 0,
    "COM_LOW_BAT_ACT": 0,
    "NAV_RCL_ACT": 2,
    "NAV_DLL_ACT": 0,
    "GF_ACTION": 2,
    "RTL_RETURN_ALT": 30.0,
}

_STREAM_FIRST_S = 1.0
_UNAIDED_S, _DEAD_RECKONING_S = 1.0, 5.0  # without GNSS: until it says so, and EKF2_NOAID_TOUT
_DISARM_IDLE_S, _DISARM_LANDED_S = 10.0, 2.0  # COM_DISARM_PRFLT, COM_DISARM_LAND
_SPOOL_UP_S = 1.0  # COM_SPOOLUP_TIME
_RETURN_ALT_M, _RETURN_M_S = PARAMETERS["RTL_RETURN_ALT"], 5.0
_NEAR_HOME_M = 10.0  # RTL_MIN_DIST: within it, a return climbs no higher than its distance
_TOUCHDOWN_M_S, _TOUCHDOWN_FROM_M = 0.7, 5.0
_CRITICAL_FRACTION, _EMERGENCY_FRACTION = 0.07, 0.05
_FORCE = 21196
_MODE_NAMES = {(mode.main, mode.sub): name for name, mode in MODES.items()}


@dataclass(frozen=True)
class Order:
    """A MAVLink or DDS command, as the simulated PX4 receives it."""

    number: int
    parameters: tuple[float, ...]
    target_system: int
    source: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Demand:
    """A setpoint in the local frame, as received. NaN or None is uncontrolled; 0 is not."""

    position_m: Vector | None
    velocity_m_s: Vector = ZERO
    acceleration_m_s2: Vector = ZERO
    yaw_rad: float = math.nan
    keeps_alive: bool = False


@dataclass(frozen=True)
class KeepAlive:
    """The offboard keep-alive signal, which on DDS is a topic of its own."""


class Px4(SimulatedPx4):
    """Our model of the firmware."""

    def __init__(self, system_id: int, log: Callable[..., None]) -> None:
        super().__init__(system_id, log)
        self.airframe = Airframe()
        self.origin: Origin | None = None
        self.gps_advisory = False  # the receiver warns of jamming, and keeps its fix
        self.heading_rad = 1.0
        self.estimate_error_m = ZERO
        self.resets = 0
        self.demand: Demand | None = None
        self._aloft_s = self._gps_s = 0.0
        self._mode_after_landing = self.mode
        self._held_m = ZERO

    @property
    def located(self) -> bool:
        coasting = self.armed and self.now_s - self._gps_s < _DEAD_RECKONING_S
        return (self.has_gps or coasting) and self.origin is not None

    @property
    def is_dead_reckoning(self) -> bool:
        return not self.has_gps and self.now_s - self._gps_s > _UNAIDED_S

    @property
    def landed(self) -> bool:
        return self.airframe.on_ground

    @property
    def battery_is_critical(self) -> bool:
        return self.battery_fraction < _CRITICAL_FRACTION

    @property
    def true_place(self) -> Stop | None:
        return self.pad and moved(self.pad, self.airframe.position_m)

    @property
    def holding_at(self) -> Stop | None:
        place, demand = self.true_place, self.demand
        if place is None or demand is None or any(demand.velocity_m_s):
            return None
        return moved(place, self.estimate_error_m)

    @property
    def local_m(self) -> Vector:
        """The estimated position in the local NED frame."""
        if self.pad is None or self.origin is None:
            return ZERO
        place = moved(self.pad, added(self.airframe.position_m, self.estimate_error_m))
        return self.origin.to_local(place.lat, place.lon, PAD_AMSL_M + place.alt_m)

    def place(self, pad: Stop, origin_m: Vector) -> None:
        super().place(pad, origin_m)
        self.move_origin(origin_m)

    def move_origin(self, from_pad_m: Vector) -> None:
        assert self.pad is not None
        place = moved(self.pad, from_pad_m)
        self.origin = Origin(round(place.lat, 7), round(place.lon, 7), PAD_AMSL_M + place.alt_m)

    def reset_estimate(self, error_m: Vector, origin_m: Vector) -> None:
        """Reset the estimator. As in PX4, the held setpoint shifts, but later ones do not."""
        before_m, demand = self.local_m, self.demand
        self.estimate_error_m = error_m
        self.move_origin(origin_m)
        self.resets += 1
        if demand and demand.position_m:
            shifted_m = added(demand.position_m, added(self.local_m, before_m, -1))
            self.demand = Demand(shifted_m, demand.velocity_m_s)
        self.log("reset")

    def obey(self, order: Order) -> int | None:
        """Carry out a command. Returns its MAV_RESULT, or None if it is another vehicle's."""
        if order.target_system not in (0, self.system_id):
            return None
        first, second, third = (0 if math.isnan(p) else round(p) for p in order.parameters[:3])
        if order.number == ARM_DISARM:
            name, result = ("arm", self._arm()) if first else ("disarm", self._disarm(second))
        elif order.number == SET_MODE and (name := _MODE_NAMES.get((second, third), "")):
            result = self._change_mode(name)
        else:
            return UNSUPPORTED
        self.log("command", name=name, result=result)
        return result

    def switch(self, mode: str, by: str) -> None:
        self.mode, self.failsafe, self.demand = mode, by == "failsafe", None
        self._held_m = self.airframe.position_m
        if by != "failsafe" and mode not in (LAND, RETURN):
            self._mode_after_landing = mode
        self.log("mode", mode=mode, by=by)

    def advance(self, step_s: float) -> None:
        super().advance(step_s)
        if self.has_gps:
            self._gps_s = self.now_s
        if not self.armed:
            return
        spent = self.drain * step_s / self.full_battery_s
        self.battery_fraction = max(0.0, self.battery_fraction - spent)
        self._fail_safe()
        if self.now_s - self.armed_at_s > _SPOOL_UP_S:
            self._fly(step_s)
        if not self.landed:
            self._aloft_s = self.now_s
        has_flown = self._aloft_s > self.armed_at_s
        if self.now_s - self._aloft_s > (_DISARM_LANDED_S if has_flown else _DISARM_IDLE_S):
            self._disarm(0)

    @property
    def _has_stream(self) -> bool:
        since_s = self._stream_from_s
        return since_s is not None and self.now_s - since_s >= _STREAM_FIRST_S

    def _arm(self) -> int:
        if self.armed:
            return ACCEPTED
        armable = self.mode not in (LAND, RETURN) and (self.mode != OFFBOARD or self._has_stream)
        if not (armable and self.may_arm and self.located) or self.battery_is_critical:
            return REJECTED
        self.armed, self.failsafe = True, False
        self.armed_at_s = self._aloft_s = self.now_s
        self.log("armed", battery=self.battery_fraction)
        return ACCEPTED

    def _disarm(self, force: int) -> int:
        if not self.landed and force != _FORCE:
            return DENIED
        if self.armed:
            self.armed = self.failsafe = False
            self.log("disarmed", battery=self.battery_fraction)
            if self.mode != self._mode_after_landing:  # even to offboard, with no stream
                self.switch(self._mode_after_landing, by="disarming")
        return ACCEPTED

    def _change_mode(self, mode: str) -> int:
        if mode == OFFBOARD and not (self._has_stream and self.located):
            return REJECTED
        if mode != self.mode:
            self.switch(mode, by="command")
        return ACCEPTED

    def _fail_safe(self) -> None:
        if self.mode != LAND and (not self.located or self.battery_fraction < _EMERGENCY_FRACTION):
            self.switch(LAND, by="failsafe")
        elif self.mode == OFFBOARD and self._stream_from_s is None:
            self.switch(RETURN, by="failsafe")  # COM_FAIL_ACT_T delays only other failsafes

    def _fly(self, step_s: float) -> None:
        airframe, demand = self.airframe, self.demand
        north_m, east_m, down_m = airframe.position_m
        if self.mode == OFFBOARD and demand:
            target_m = demand.position_m and added(
                airframe.position_m, added(demand.position_m, self.local_m, -1)
            )
            airframe.fly(step_s, target_m, demand.velocity_m_s, demand.acceleration_m_s2)
            if math.isfinite(demand.yaw_rad):
                self.heading_rad = demand.yaw_rad
        elif self.mode == LAND:
            self._descend(step_s, self._held_m)
        elif self.mode == RETURN and (home_m := math.hypot(north_m, east_m)) > 3:
            from_m = math.hypot(*self._held_m[:2])
            cruise_m = min(self._held_m[2], -(from_m if from_m <= _NEAR_HOME_M else _RETURN_ALT_M))
            share = 1 - min(1.0, _RETURN_M_S / home_m) * (down_m < cruise_m + 2)
            airframe.fly(step_s, (north_m * share, east_m * share, cruise_m), ZERO)
        elif self.mode == RETURN:
            self._descend(step_s, ZERO)
        else:
            airframe.fly(step_s, self._held_m, ZERO)

    def _descend(self, step_s: float, over_m: Vector) -> None:
        down_m = self.airframe.position_m[2]
        low = -down_m < _TOUCHDOWN_FROM_M + 0.5
        sink_m_s = _TOUCHDOWN_M_S if low else self.airframe.down_m_s
        self.airframe.fly(step_s, (over_m[0], over_m[1], down_m), (0.0, 0.0, sink_m_s))
