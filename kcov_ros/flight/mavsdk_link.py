"""PX4 over MAVLink, by UDP or serial, through MAVSDK.

MAVSDK's Offboard and Action plugins repeat setpoints and commands from a native thread. That
would hide a hung executor from PX4, and could undo a pilot's mode change. So each message is
sent once, through MavlinkDirect.
"""

import dataclasses
import json
import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

from mavsdk import ComponentType, Configuration, ConnectionResult, Mavsdk
from mavsdk.logging import log_subscribe
from mavsdk.plugins.mavlink_direct import MavlinkDirect, MavlinkDirectError, MavlinkMessage
from mavsdk.plugins.param import Param, ParamError, ParamResult

from kcov_ros.errors import BadInputError
from kcov_ros.flight.link import (
    MODES,
    SITL_UID,
    Charge,
    Command,
    CommandAck,
    Fix,
    Origin,
    Setpoint,
    Status,
    Telemetry,
)
from kcov_ros.flight.projection import ZERO, Vector, added

_Fields = dict[str, Any]

_AUTOPILOT, _PX4 = 1, 12
_ARMED_FLAG, _HIL_FLAG, _STATE_CRITICAL = 128, 32, 5
_GPS_SENSOR = 32
_ON_GROUND = 1
_CHARGE_CRITICAL = range(3, 7)
_SEVERITY_WARNING = 4
_LOCAL_NED, _BODY_FRD = 1, 12
# A set bit leaves a field unused. Without a yaw, PX4 keeps its heading.
_WITHOUT_YAW = 0b1100_0000_0000
_ONLY_VELOCITY = _WITHOUT_YAW | 0b1_1100_0111
_SET_INTERVAL, _REQUEST_MESSAGE = 511, 512
_ORIGIN_ID, _VERSION_ID = 49, 148
_STREAMS = {"ODOMETRY": (331, 20), "SYS_STATUS": (1, 2), "EXTENDED_SYS_STATE": (245, 2)}  # id, Hz
_QUIET_S = 2.0
_MODE_NAMES = {mode.main << 16 | mode.sub << 24: name for name, mode in MODES.items()}


class MavsdkLink:
    """The `Link` over MAVLink. Only MAVSDK's own thread writes `telemetry`."""

    def __init__(self, url: str, system_id: int, now_s: Callable[[], float]) -> None:
        self.telemetry = Telemetry()
        self._url, self._system_id, self._now_s = url, system_id, now_s
        self._direct: MavlinkDirect | None = None
        self._heard_s: dict[str, float] = {}
        self._asked_s = -math.inf
        self._gps_is_fused = self._is_sitl = self._is_hil = False
        self._reading = threading.Lock()  # MAVSDK must outlive a read that is under way
        self._closed = False
        self._origin: Origin | None = None
        self._counter: int | None = None
        self._resets = 0
        self._origin_is_current = self._frame_is_known = False
        log_subscribe(lambda *_: True)  # it would print to stdout
        configuration = Configuration.create_with_component_type(ComponentType.COMPANION_COMPUTER)
        self._component_id, self._sdk = configuration.component_id, Mavsdk(configuration)
        result = self._sdk.add_any_connection(url)
        if result != ConnectionResult.SUCCESS:
            self._sdk.destroy()
            raise BadInputError(
                f"Cannot open mavlink_url {url!r}: {result.name}. Check that nothing else has it "
                "open, and write it as udpin://127.0.0.1:14540 or serial:///dev/ttyUSB0:921600."
            )

    def connect(self) -> None:
        for system in [] if self._direct else self._sdk.get_systems():
            if system.has_autopilot() and self._system_id in (0, system.get_system_id()):
                self._system, self._system_id = system, system.get_system_id()
                self._parameters = Param(system)
                self._direct = direct = MavlinkDirect(system)
                for name in _HANDLED:
                    direct.subscribe_message(name, self._hear)
                return

    def stream(self, setpoint: Setpoint) -> None:
        position_m, velocity, acceleration, mask = ZERO, ZERO, ZERO, _ONLY_VELOCITY
        # Until the origin is confirmed after a reset, only "stop" means the same in any frame.
        if self._frame_is_known and self._origin:
            position_m = self._origin.to_local(setpoint.lat, setpoint.lon, setpoint.amsl_m)
            velocity, acceleration = setpoint.velocity_m_s, setpoint.acceleration_m_s2
            mask = _WITHOUT_YAW
        names = ("x", "y", "z", "vx", "vy", "vz", "afx", "afy", "afz")
        fields = dict(zip(names, (*position_m, *velocity, *acceleration), strict=True))
        self._send(
            "SET_POSITION_TARGET_LOCAL_NED", coordinate_frame=_LOCAL_NED, type_mask=mask, **fields
        )

    def command(self, command: Command) -> None:
        self._command(command.number, *command.parameters)

    def parameters(self, names: Iterable[str]) -> dict[str, float] | None:
        values = {name: self._parameter(name) for name in names}
        return {name: value for name, value in values.items() if value is not None}

    def explain_silence(self) -> str:
        if self.telemetry.status is None or self._is_quiet("HEARTBEAT"):
            whose = f" of system {self._system_id}" if self._system_id else ""
            return f"No PX4 heartbeat{whose} comes on {self._url}. Check mavlink_url and the cable."
        return "PX4 sends no ODOMETRY. Give it a position fix, and set its MAV_n_MODE to Onboard."

    def close(self) -> None:
        self._closed = True
        with self._reading:
            self._sdk.destroy()

    def _parameter(self, name: str) -> float | None:
        """One parameter's value, or None. PX4 1.14 lets an unknown name time out."""
        with self._reading:
            if self._closed or self._direct is None:
                return None
            for read in (self._parameters.get_param_int, self._parameters.get_param_float):
                try:
                    return float(read(name))
                except ParamError as error:
                    if error.result != ParamResult.WRONG_TYPE:
                        break
        return None

    def _command(self, number: int, *parameters: float) -> None:
        fields = {f"param{index}": value for index, value in enumerate(parameters, start=1)}
        self._send("COMMAND_LONG", command=number, **fields)

    def _send(self, name: str, **fields: float) -> None:
        if self._direct is None:
            return
        text = json.dumps(
            fields | {"target_system": self._system_id, "target_component": _AUTOPILOT}
        )
        try:
            self._direct.send_message(MavlinkMessage(name, 0, 0, self._system_id, _AUTOPILOT, text))
        except MavlinkDirectError as error:
            if error.result.name != "CONNECTION_ERROR":  # a dead link shows as silence
                raise

    def _hear(self, message: MavlinkMessage, _: None) -> None:
        if (message.system_id, message.component_id) == (self._system_id, _AUTOPILOT):
            self._heard_s[message.message_name] = now_s = self._now_s()
            _HANDLED[message.message_name](self, now_s, json.loads(message.fields_json))

    def _update(self, **reports: Any) -> None:
        self.telemetry = dataclasses.replace(self.telemetry, **reports)

    def _is_quiet(self, name: str) -> bool:
        return self._now_s() - self._heard_s.get(name, -math.inf) > _QUIET_S

    def _on_heartbeat(self, now_s: float, fields: _Fields) -> None:
        if fields["autopilot"] != _PX4:  # another autopilot's mode numbers mean other things
            return
        mode = _MODE_NAMES.get(fields["custom_mode"], f"custom {fields['custom_mode']:#x}")
        armed = bool(fields["base_mode"] & _ARMED_FLAG)
        self._is_hil = bool(fields["base_mode"] & _HIL_FLAG)
        self._update(
            status=Status(now_s, armed, mode, fields["system_status"] == _STATE_CRITICAL),
            simulated=self._is_hil or self._is_sitl,
        )
        if not armed or "AUTOPILOT_VERSION" not in self._heard_s:  # the cable may have been moved
            self._command(_REQUEST_MESSAGE, _VERSION_ID)
        if not armed:
            for name, (message_id, rate_hz) in _STREAMS.items():
                if self._is_quiet(name):
                    self._command(_SET_INTERVAL, message_id, 1e6 / rate_hz)
            self._command(_REQUEST_MESSAGE, _ORIGIN_ID)  # a reboot moves it, and resets no counter

    def _on_version(self, now_s: float, fields: _Fields) -> None:
        self._is_sitl = fields["uid"] == SITL_UID + self._system_id - 1
        self._update(simulated=self._is_hil or self._is_sitl)

    def _on_origin(self, now_s: float, fields: _Fields) -> None:
        origin = Origin(
            fields["latitude"] / 1e7, fields["longitude"] / 1e7, fields["altitude"] / 1e3
        )
        if origin != self._origin:
            self._resets += 1
            self._frame_is_known = False
        self._origin, self._origin_is_current = origin, True

    def _on_odometry(self, now_s: float, fields: _Fields) -> None:
        """Update the fix from ODOMETRY, the only message with both position and reset counter."""
        if self._counter is not None and fields["reset_counter"] != self._counter:
            self._resets += 1
            self._origin_is_current = self._frame_is_known = False
        self._counter = fields["reset_counter"]
        if not self._origin_is_current and self._gps_is_fused and now_s - self._asked_s > 0.15:
            self._asked_s = now_s
            self._command(_REQUEST_MESSAGE, _ORIGIN_ID)
        numbers = [*(fields[name] for name in ("x", "y", "z", "vx", "vy", "vz")), *fields["q"]]
        finite = all(number is not None and math.isfinite(number) for number in numbers)
        usable = finite and self._gps_is_fused and fields["frame_id"] == _LOCAL_NED
        times = {"heard_s": now_s, "sent_s": fields["time_usec"] / 1e6}
        if not (usable and self._origin and self._origin_is_current):
            self._update(**times)
            return
        x, y, z, vx, vy, vz, *attitude = numbers
        in_body = fields["child_frame_id"] == _BODY_FRD
        velocity = _rotated((vx, vy, vz), attitude) if in_body else (vx, vy, vz)
        north, east, _ = _rotated((1.0, 0.0, 0.0), attitude)
        place = self._origin.to_global((x, y, z))
        fix = Fix(now_s, *place, velocity, math.atan2(east, north), self._resets)
        self._update(fix=fix, **times)
        self._frame_is_known = True

    def _on_system(self, now_s: float, fields: _Fields) -> None:
        # PX4 calls the GPS "present" while its estimator fuses it. The health bit says only that
        # no warning stands: it stays set when fusion stops, and clears on a jamming advisory.
        self._gps_is_fused = bool(fields["onboard_control_sensors_present"] & _GPS_SENSOR)
        if 0 <= fields["battery_remaining"] <= 100:  # of several batteries, the lowest
            charge = self.telemetry.charge or Charge(now_s, 0.0)
            fraction = fields["battery_remaining"] / 100
            self._update(charge=dataclasses.replace(charge, time_s=now_s, fraction=fraction))

    def _on_battery(self, now_s: float, fields: _Fields) -> None:
        if charge := self.telemetry.charge:
            remaining_s = fields.get("time_remaining") or math.nan
            critical = fields.get("charge_state") in _CHARGE_CRITICAL
            self._update(charge=Charge(charge.time_s, charge.fraction, remaining_s, critical))

    def _on_landed(self, now_s: float, fields: _Fields) -> None:
        self._update(
            landed=fields["landed_state"] == _ON_GROUND if fields["landed_state"] else None
        )

    def _on_answer(self, now_s: float, fields: _Fields) -> None:
        ours = fields.get("target_component", 0) in (0, self._component_id)
        if ours and fields["command"] not in (_SET_INTERVAL, _REQUEST_MESSAGE):
            self._update(answer=CommandAck(now_s, fields["command"], fields["result"]))

    def _on_text(self, now_s: float, fields: _Fields) -> None:
        if fields["severity"] <= _SEVERITY_WARNING:
            self._update(remark=fields["text"].strip())


_HANDLED = {
    "HEARTBEAT": MavsdkLink._on_heartbeat,
    "AUTOPILOT_VERSION": MavsdkLink._on_version,
    "GPS_GLOBAL_ORIGIN": MavsdkLink._on_origin,
    "ODOMETRY": MavsdkLink._on_odometry,
    "SYS_STATUS": MavsdkLink._on_system,
    "BATTERY_STATUS": MavsdkLink._on_battery,
    "EXTENDED_SYS_STATE": MavsdkLink._on_landed,
    "COMMAND_ACK": MavsdkLink._on_answer,
    "STATUSTEXT": MavsdkLink._on_text,
}


def _rotated(vector: Vector, quaternion: list[float]) -> Vector:
    w, *axis = quaternion

    def cross(other: Vector) -> Vector:
        (x, y, z), (a, b, c) = axis, other
        return y * c - z * b, z * a - x * c, x * b - y * a

    return added(vector, cross(added(cross(vector), vector, w)), 2.0)
