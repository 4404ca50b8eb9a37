"""PX4's real firmware, flying its built-in SIH quadrotor, in place of our model."""

import math
import struct
import time
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from kcov_ros.errors import KcovError
from kcov_ros.flight.link import ARM_DISARM, MODES, SET_MODE
from kcov_ros.flight.projection import above
from kcov_ros.nodes.sim_vehicle.sitl_process import SitlProcess
from kcov_ros.sim_models.autopilot import PAD_AMSL_M, SimulatedPx4
from kcov_ros.types.plan import Stop

# What docs/flying.md advises, and a battery that runs down to empty.
_PARAMETERS = {
    "COM_OBL_RC_ACT": 3,
    "COM_OF_LOSS_T": 1,
    "COM_RC_OVERRIDE": 3,
    "COM_LOW_BAT_ACT": 3,
    "COM_RC_LOSS_T": 5,
    "SIM_BAT_MIN_PCT": 0,
}
_SATELLITES = 10
_REMOTE_CONTROL = (255, mavlink.MAV_COMP_ID_MISSIONPLANNER)
_STICK_PUSH, _STICK_CENTRE, _PUSH_S = 700, 500, 1.0
_STILL_M_S = 0.8
_TICK_S = 0.1
_OVERRUN_S = 0.55  # PX4 was stopped so late that it may miss the setpoints
_GROUND_M, _KILL_AFTER_S, _FORCE = 0.2, 20.0, 21196
_SETTLE_S = 3.0  # PX4 changes to position mode when it first hears the sticks
_READY_S = 40.0  # of PX4's time, after which the executor is left to say why it cannot fly
_STUCK_S = 60.0  # in real time
_MODE_NAMES = {mode.main << 16 | mode.sub << 24: name for name, mode in MODES.items()}
_READY_BITS = mavlink.MAV_SYS_STATUS_SENSOR_GPS, mavlink.MAV_SYS_STATUS_PREARM_CHECK


class Firmware(SimulatedPx4):
    """PX4 SITL as a simulated vehicle's autopilot, with a pilot whose sticks are centred.

    It is off until `boot`.

    `start` is given the place to stand and the parameters, and returns a process just started.
    """

    def __init__(
        self,
        start: Callable[[Stop, dict[str, float]], SitlProcess],
        system_id: int,
        log: Callable[..., None],
    ) -> None:
        super().__init__(system_id, log)
        self.process: SitlProcess | None = None
        self._start = start
        self._place: Stop | None = None
        self._landed, self._is_ready, self._had_gps = True, False, True
        self._speed_m_s = self._clock_s = self._booted_at_s = self._grounded_s = 0.0
        self._piloted_s, self._pushes_stick = -math.inf, False

    @property
    def landed(self) -> bool:
        return self._landed

    @property
    def true_place(self) -> Stop | None:
        return self._place or self.pad

    @property
    def holding_at(self) -> Stop | None:
        return self._place if self._speed_m_s < _STILL_M_S else None

    def boot(self) -> None:
        """Start PX4 where the vehicle stands, and wait until it could arm."""
        self.close()
        assert self.true_place is not None
        parameters = _PARAMETERS | {
            "MAV_SYS_ID": self.system_id,
            "SIM_BAT_DRAIN": self.full_battery_s / self.drain,
            "SIM_GPS_USED": _SATELLITES * self.has_gps,
            "COM_ARM_MIS_REQ": int(not self.may_arm),  # it is never given a mission
        }
        self.process = process = self._start(above(self.true_place, 0.0), parameters)
        self._mav = mavlink.MAVLink(process.own, *_REMOTE_CONTROL)
        self._mav.robust_parsing = True
        self._clock_s, self._is_ready, self._had_gps = 0.0, False, self.has_gps
        self._run_until(lambda: process.has_booted and self._clock_s > 0)
        process.hold()
        for tick in range(round(_READY_S / _TICK_S)):
            if self._is_ready and tick * _TICK_S > _SETTLE_S:
                break
            self._run_to(self._clock_s + _TICK_S)
            process.companion.read()  # it would be stale
        self._booted_at_s = self.now_s - self._clock_s
        self.log("booted")

    def switch(self, mode: str, by: str) -> None:
        """Change mode as a pilot: position mode by pushing a stick, any other by the switch."""
        self._piloted_s = self.now_s
        self._pushes_stick = mode == "position"
        if not self._pushes_stick:
            numbers = (1, MODES[mode].main, MODES[mode].sub, 0, 0, 0, 0)
            self._mav.command_long_send(self.system_id, 1, SET_MODE, 0, *numbers)

    def swap_battery(self) -> None:
        """Fit a full battery. That reboots PX4, which so has a new clock and a new origin."""
        super().swap_battery()
        if self.process:
            self.boot()

    def advance(self, step_s: float) -> None:
        super().advance(step_s)
        if self.process is None:
            return
        if self.has_gps != self._had_gps:
            self._had_gps = self.has_gps
            self._set("SIM_GPS_USED", _SATELLITES * self.has_gps)
        self._run_to(self.now_s - self._booted_at_s)
        self._stop_motors_on_the_ground(step_s)

    def close(self) -> None:
        if self.process:
            self.process.close()
        self.process = None

    def _stop_motors_on_the_ground(self, step_s: float) -> None:
        """After a descent without GNSS, PX4 may never see that it has landed. The pilot does."""
        stuck = self.armed and self.failsafe and self._place and self._place.alt_m < _GROUND_M
        self._grounded_s = self._grounded_s + step_s if stuck else 0.0
        if self._grounded_s > _KILL_AFTER_S:
            self._grounded_s = 0.0
            self.log("kill-switch")
            self._mav.command_long_send(self.system_id, 1, ARM_DISARM, 0, 0, _FORCE, *[0] * 5)

    def _set(self, name: str, value: int) -> None:
        (as_float,) = struct.unpack("f", struct.pack("i", value))
        kind = mavlink.MAV_PARAM_TYPE_INT32
        self._mav.param_set_send(self.system_id, 1, name.encode(), as_float, kind)

    def _run_to(self, clock_s: float) -> None:
        pushed = self.now_s - self._piloted_s < _PUSH_S and self._pushes_stick
        self._mav.manual_control_send(self.system_id, _STICK_PUSH * pushed, 0, _STICK_CENTRE, 0, 0)
        before_s = self._clock_s
        self._run_until(lambda: self._clock_s > clock_s - _TICK_S / 2)
        if self._clock_s - before_s > _OVERRUN_S:
            self.log("overrun", by_s=self._clock_s - before_s)

    def _run_until(self, condition: Callable[[], bool]) -> None:
        assert self.process is not None
        deadline_s = time.monotonic() + _STUCK_S
        while not condition():
            if time.monotonic() > deadline_s:
                raise KcovError(f"PX4's clock stood still for {_STUCK_S:g} s. See PX4's log.")
            for message in self._mav.parse_buffer(self.process.run()) or ():
                self._hear(message)

    def _hear(self, message: Any) -> None:
        kind = message.get_type()
        if kind == "TIMESYNC":
            self._clock_s = message.ts1 / 1e9
        elif kind == "HIL_STATE_QUATERNION":  # the simulator's truth
            alt_m = max(0.0, message.alt / 1e3 - PAD_AMSL_M)
            self._place = Stop(message.lat / 1e7, message.lon / 1e7, alt_m)
            self._speed_m_s = math.hypot(message.vx, message.vy, message.vz) / 100
        elif kind == "HEARTBEAT":
            self._hear_status(message)
        elif kind == "EXTENDED_SYS_STATE":
            self._landed = message.landed_state == mavlink.MAV_LANDED_STATE_ON_GROUND
        elif kind == "SYS_STATUS":
            self.battery_fraction = max(0, message.battery_remaining) / 100
            fused = message.onboard_control_sensors_present & _READY_BITS[0]
            self._is_ready = bool(fused and message.onboard_control_sensors_health & _READY_BITS[1])

    def _hear_status(self, heartbeat: Any) -> None:
        armed = bool(heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
        mode = _MODE_NAMES.get(heartbeat.custom_mode, f"custom {heartbeat.custom_mode:#x}")
        self.failsafe = heartbeat.system_status == mavlink.MAV_STATE_CRITICAL
        disarming = self.armed and not armed
        if armed != self.armed:
            self.armed, self.armed_at_s = armed, self.now_s
            self.log("armed" if armed else "disarmed", battery=self.battery_fraction)
        if mode != self.mode:
            self.mode = mode
            piloted = self.now_s - self._piloted_s < 2 * _PUSH_S
            by = "failsafe" if self.failsafe else "pilot" if piloted else "command"
            self.log("mode", mode=mode, by="disarming" if disarming else by)
