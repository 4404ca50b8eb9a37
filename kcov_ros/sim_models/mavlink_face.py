"""The simulated PX4's MAVLink port, on loopback UDP."""

import contextlib
import math
import socket
import struct
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from kcov_ros.flight.link import ARM_DISARM, MODES, SITL_UID, Origin
from kcov_ros.flight.projection import ZERO, Vector
from kcov_ros.sim_models.face import Incoming, Rates
from kcov_ros.sim_models.px4 import ACCEPTED, PARAMETERS, REJECTED, Demand, Order, Px4

_LOOPBACK = "127.0.0.1"
_UNKNOWN_COVARIANCE = [math.nan] + [0.0] * 20
_POSITION_BITS, _VELOCITY_BITS, _ACCELERATION_BITS, _YAW_BIT = 7, 7 << 3, 7 << 6, 1 << 10


class MavlinkFace:
    """The simulated PX4's MAVLink link. It sends to `port`, and hears only from there."""

    def __init__(self, px4: Px4, port: int, passes: Callable[[], bool]) -> None:
        self._px4, self._passes = px4, passes
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((_LOOPBACK, 0))
        self._socket.connect((_LOOPBACK, port))
        self._socket.setblocking(False)
        self._mav = mavlink.MAVLink(self, px4.system_id, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self._mav.robust_parsing = True
        self._rates = Rates()
        self._announced: Origin | None = None
        self._warned = False

    def write(self, packet: bytes) -> None:
        """Send a packet unless a fault drops it. pymavlink calls this."""
        if self._passes():
            with contextlib.suppress(ConnectionRefusedError, BlockingIOError):
                self._socket.send(packet)

    def receive(self) -> list[Incoming]:
        incoming: list[Incoming] = []
        with contextlib.suppress(ConnectionRefusedError, BlockingIOError):
            while packet := self._socket.recv(65_536):
                for message in self._mav.parse_buffer(packet) or ():
                    incoming += self._understand(message)
        return incoming

    def answer(self, order: Order, result: int) -> None:
        if order.number == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            result = ACCEPTED
        elif order.number == mavlink.MAV_CMD_REQUEST_MESSAGE:
            if order.parameters[0] == mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN:
                self._announced, result = None, ACCEPTED
            elif order.parameters[0] == mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
                self._send_version()
                result = ACCEPTED
        elif order.number == ARM_DISARM and result == REJECTED:
            text = b"Arming denied: resolve health failures first"
            self._mav.statustext_send(mavlink.MAV_SEVERITY_CRITICAL, text)
        self._mav.command_ack_send(order.number, result, 0, 0, *order.source)

    def report(self) -> None:
        px4, mav = self._px4, self._mav
        if self._rates.due("heartbeat", px4.now_s, 1.0):  # a mode change waits for it, as on PX4
            self._send_heartbeat()
        if self._rates.due("system", px4.now_s, 1.0):
            self._send_system()
        half_rad = px4.heading_rad / 2
        mav.odometry_send(
            round(px4.now_s * 1e6),
            mavlink.MAV_FRAME_LOCAL_NED,
            mavlink.MAV_FRAME_LOCAL_NED,
            *px4.local_m,
            [math.cos(half_rad), 0.0, 0.0, math.sin(half_rad)],
            *px4.airframe.velocity_m_s,
            *ZERO,
            _UNKNOWN_COVARIANCE,
            _UNKNOWN_COVARIANCE,
            px4.resets % 256,
        )
        if px4.located and (origin := px4.origin) and origin != self._announced:
            self._announced = origin
            lat, lon = round(origin.lat * 1e7), round(origin.lon * 1e7)
            mav.gps_global_origin_send(lat, lon, round(origin.amsl_m * 1e3))

    def close(self) -> None:
        self._socket.close()

    def _send_heartbeat(self) -> None:
        px4, mode = self._px4, MODES[self._px4.mode]
        state = mavlink.MAV_STATE_ACTIVE if px4.armed else mavlink.MAV_STATE_STANDBY
        self._mav.heartbeat_send(
            mavlink.MAV_TYPE_QUADROTOR,
            mavlink.MAV_AUTOPILOT_PX4,
            mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            | mavlink.MAV_MODE_FLAG_SAFETY_ARMED * px4.armed,
            mode.main << 16 | mode.sub << 24,
            mavlink.MAV_STATE_CRITICAL if px4.failsafe else state,
        )

    def _send_version(self) -> None:
        can = mavlink.MAV_PROTOCOL_CAPABILITY_PARAM_ENCODE_BYTEWISE
        uid = SITL_UID + self._px4.system_id - 1
        self._mav.autopilot_version_send(can, 0, 0, 0, 0, *[[0] * 8] * 3, 0, 0, uid)

    def _send_parameter(self, name: str) -> None:
        """Answer a parameter request, unless the name is unknown.

        As in PX4, an integer travels as its bytes in the float field.
        """
        if (value := PARAMETERS.get(name)) is None:
            return
        kind = mavlink.MAV_PARAM_TYPE_REAL32
        if isinstance(value, int):
            kind, (value,) = (
                mavlink.MAV_PARAM_TYPE_INT32,
                struct.unpack("f", struct.pack("i", value)),
            )
        index = list(PARAMETERS).index(name)
        self._mav.param_value_send(name.encode(), value, kind, len(PARAMETERS), index)

    def _send_system(self) -> None:
        px4, mav, gps = self._px4, self._mav, mavlink.MAV_SYS_STATUS_SENSOR_GPS
        percent = math.ceil(100 * px4.battery_fraction)
        # As in PX4, "present" means fused, and "healthy" only that no warning stands.
        warning = px4.gps_advisory or not (px4.located or px4.armed)
        present, enabled = gps * px4.located, gps * (px4.located or warning)
        mav.sys_status_send(present, enabled, gps * (not warning), 0, 15_000, -1, percent, *[0] * 6)
        if px4.gps_advisory and not self._warned:
            mav.statustext_send(mavlink.MAV_SEVERITY_CRITICAL, b"GPS jamming detected\t")
        self._warned = px4.gps_advisory
        mav.battery_status_send(
            *(0, 0, 0, 2**15 - 1, [2**16 - 1] * 10, -1, -1, -1, percent),
            time_remaining=round(px4.battery_fraction * px4.full_battery_s),
            charge_state=mavlink.MAV_BATTERY_CHARGE_STATE_CRITICAL
            if px4.battery_is_critical
            else mavlink.MAV_BATTERY_CHARGE_STATE_OK,
        )
        landed = (
            mavlink.MAV_LANDED_STATE_ON_GROUND if px4.landed else mavlink.MAV_LANDED_STATE_IN_AIR
        )
        mav.extended_sys_state_send(0, landed)

    def _understand(self, message: Any) -> list[Incoming]:
        ours = getattr(message, "target_system", None) == self._px4.system_id
        if message.get_type() == "PARAM_REQUEST_READ" and ours:
            self._send_parameter(message.param_id)
        if message.get_type() == "COMMAND_LONG":
            values = (message.param1, message.param2, message.param3)
            source = (message.get_srcSystem(), message.get_srcComponent())
            return [Order(message.command, values, message.target_system, source)]
        if (
            message.get_type() != "SET_POSITION_TARGET_LOCAL_NED"
            or message.coordinate_frame != mavlink.MAV_FRAME_LOCAL_NED
            or message.target_system not in (0, self._px4.system_id)
        ):
            return []

        def used(bits: int, vector: Vector) -> Vector | None:
            return None if message.type_mask & bits else vector

        demand = Demand(
            used(_POSITION_BITS, (message.x, message.y, message.z)),
            used(_VELOCITY_BITS, (message.vx, message.vy, message.vz)) or ZERO,
            used(_ACCELERATION_BITS, (message.afx, message.afy, message.afz)) or ZERO,
            math.nan if message.type_mask & _YAW_BIT else message.yaw,
            keeps_alive=True,
        )
        return [demand]
