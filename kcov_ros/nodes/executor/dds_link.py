"""PX4 over uXRCE-DDS with px4_msgs, releases 1.14 to 1.17."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from kcov_ros.errors import BadInputError
from kcov_ros.flight.link import (
    MODES,
    OFFBOARD,
    SIMULATED_BUS,
    Charge,
    Command,
    CommandAck,
    Fix,
    Origin,
    Setpoint,
    Status,
    Telemetry,
)
from kcov_ros.ros.dds_topics import Px4Topics
from kcov_ros.settings.executor import ExecutorSettings

_ARMED = 2
_AUTOPILOT, _COMPANION = 1, 191
_WARNING_CRITICAL = 2
_STATUS_AGE_S = 2.5
_UNUSED = [math.nan] * 3
_MODE_NAMES = {mode.nav_state: name for name, mode in MODES.items()}


class DdsLink:
    """The `Link` over uXRCE-DDS. Only the node's thread writes `telemetry`.

    Timestamps are left at 0, which PX4 replaces by the time of arrival. A stamp from a clock
    that lags PX4's would look like a lost link.
    """

    def __init__(self, node: Node, settings: ExecutorSettings, now_s: Callable[[], float]) -> None:
        self.telemetry = Telemetry()
        self._node, self._now_s, self._wanted_id = node, now_s, settings.system_id
        self._topics = topics = Px4Topics(settings.px4_namespace, settings.px4_topics)
        self._system_id = self._resets = 0
        self._is_hil = self._gps_is_simulated = False
        self._frame: tuple[Origin, int, int] | None = None
        handlers = {
            "vehicle_status": self._on_status,
            "vehicle_local_position": self._on_position,
            "battery_status": self._on_battery,
            "vehicle_land_detected": self._on_landed,
            "vehicle_command_ack": self._on_answer,
        }
        if topics.is_built("vehicle_gps_position"):
            handlers["vehicle_gps_position"] = self._on_gps
        try:
            for topic, handler in handlers.items():  # PX4 publishes best-effort
                kind, name = topics.kind(topic), topics.name(topic)
                node.create_subscription(kind, name, handler, qos_profile_sensor_data)
            self._publishers = {
                topic: node.create_publisher(
                    topics.kind(topic), topics.name(topic), qos_profile_sensor_data
                )
                for topic in ("offboard_control_mode", "trajectory_setpoint", "vehicle_command")
            }
        except InvalidTopicNameException as error:
            raise BadInputError(f"Check px4_namespace and px4_topics. {error}") from None

    def connect(self) -> None:
        """Nothing to do: DDS discovers the vehicle by itself."""

    def stream(self, setpoint: Setpoint) -> None:
        status, frame = self.telemetry.status, self._frame
        if status is None or frame is None or self._now_s() - status.time_s > _STATUS_AGE_S:
            return
        # PX4 cannot tell this topic from its own, so in any other mode it would fight the pilot.
        if status.mode == OFFBOARD:
            self._publish(
                "trajectory_setpoint",
                position=frame[0].to_local(setpoint.lat, setpoint.lon, setpoint.amsl_m),
                velocity=setpoint.velocity_m_s,
                acceleration=setpoint.acceleration_m_s2,
                jerk=_UNUSED,
                yaw=math.nan,
                yawspeed=math.nan,
            )
        self._publish("offboard_control_mode", position=True)

    def command(self, command: Command) -> None:
        values = (*command.parameters, *[math.nan] * 4)
        self._publish(
            "vehicle_command",
            command=command.number,
            target_system=self._system_id,
            target_component=_AUTOPILOT,
            source_system=self._system_id,
            source_component=_COMPANION,
            from_external=True,
            **{f"param{index}": value for index, value in enumerate(values, start=1)},
        )

    def parameters(self, names: Iterable[str]) -> dict[str, float] | None:
        """Always None, since PX4 bridges no parameters to DDS."""
        return None

    def explain_silence(self) -> str:
        if self._wanted_id and self._system_id not in (0, self._wanted_id):
            return f"The vehicle is system {self._system_id}, but system_id is {self._wanted_id}."
        status = self.telemetry.status
        heard = status and self._now_s() - status.time_s < _STATUS_AGE_S
        topic = "vehicle_local_position" if heard else "vehicle_status"
        name = self._node.resolve_topic_name(self._topics.name(topic))
        published = [
            other
            for other, _ in self._node.get_topic_names_and_types()
            if f"/fmu/out/{topic}" in other and self._node.count_publishers(other)
        ]
        match = "Build the branch of px4_msgs that matches the firmware"
        if name in published:
            return f"{name} has a publisher, but nothing on it can be read. {match}."
        if published:
            return (
                f"Nothing comes on {name}, but PX4 publishes {', '.join(published)}. {match}, or "
                "set px4_namespace or px4_topics."
            )
        return f"Nothing publishes {name}. Start MicroXRCEAgent, in this ROS domain."

    def close(self) -> None:
        """Nothing to do: the node owns the publishers and subscriptions."""

    def _publish(self, topic: str, **fields: Any) -> None:
        self._publishers[topic].publish(self._topics.kind(topic)(**fields))

    def _update(self, **reports: Any) -> None:
        self.telemetry = dataclasses.replace(self.telemetry, **reports)

    def _on_status(self, message: Any) -> None:
        self._system_id = message.system_id
        if self._wanted_id in (0, message.system_id):
            mode = _MODE_NAMES.get(message.nav_state, f"nav_state {message.nav_state}")
            armed = message.arming_state == _ARMED
            self._is_hil = bool(message.hil_state)
            self._update(
                status=Status(self._now_s(), armed, mode, message.failsafe),
                simulated=self._is_hil or self._gps_is_simulated,
            )

    def _on_gps(self, message: Any) -> None:
        self._gps_is_simulated = message.device_id & 7 == SIMULATED_BUS
        self._update(simulated=self._is_hil or self._gps_is_simulated)

    def _on_position(self, message: Any) -> None:
        now_s, origin = self._now_s(), Origin(message.ref_lat, message.ref_lon, message.ref_alt)
        local_m, velocity = (message.x, message.y, message.z), (message.vx, message.vy, message.vz)
        valid = message.xy_valid and message.z_valid and message.xy_global and message.z_global
        finite = math.isfinite(sum((*origin, *local_m, *velocity)))
        times = {"heard_s": now_s, "sent_s": message.timestamp / 1e6}
        if not (valid and finite) or message.dead_reckoning:
            self._update(**times)
            return
        frame = (origin, message.xy_reset_counter, message.z_reset_counter)
        self._resets += frame != self._frame
        self._frame = frame
        fix = Fix(now_s, *origin.to_global(local_m), velocity, message.heading, self._resets)
        self._update(fix=fix, **times)

    def _on_battery(self, message: Any) -> None:
        if message.connected and 0 <= message.remaining <= 1:
            critical = message.warning >= _WARNING_CRITICAL
            remaining_s = message.time_remaining_s
            self._update(charge=Charge(self._now_s(), message.remaining, remaining_s, critical))

    def _on_landed(self, message: Any) -> None:
        self._update(landed=message.landed)

    def _on_answer(self, message: Any) -> None:
        if message.target_component == _COMPANION:
            self._update(answer=CommandAck(self._now_s(), message.command, message.result))
