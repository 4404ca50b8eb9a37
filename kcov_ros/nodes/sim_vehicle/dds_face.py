"""The simulated PX4's uXRCE-DDS topics, with PX4's own QoS."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data

from kcov_ros.flight.link import MODES, SIMULATED_BUS
from kcov_ros.flight.projection import ZERO, Vector
from kcov_ros.ros.dds_topics import Px4Topics
from kcov_ros.sim_models.face import Incoming, Rates
from kcov_ros.sim_models.px4 import Demand, KeepAlive, Order, Px4

_WRITER = QoSProfile(
    depth=5, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)
_OUT = (
    "vehicle_status",
    "vehicle_local_position",
    "battery_status",
    "vehicle_land_detected",
    "vehicle_command_ack",
    "vehicle_gps_position",
)
_STALE_S = 1.0


class DdsFace:
    """The simulated PX4's DDS link. Stamps count from boot, as PX4's do with no time sync."""

    def __init__(self, node: Node, namespace: str, px4: Px4, passes: Callable[[], bool]) -> None:
        self._px4, self._passes, self._rates = px4, passes, Rates()
        self._incoming: deque[Incoming] = deque()
        self._reported: tuple[bool, str, bool] | None = None
        topics = Px4Topics(namespace)
        self._out = {
            topic: (
                node.create_publisher(topics.kind(topic), topics.name(topic), _WRITER),
                topics.kind(topic)(),
            )
            for topic in _OUT
            if topics.is_built(topic)
        }
        handlers = {
            "offboard_control_mode": self._on_control_mode,
            "trajectory_setpoint": self._on_setpoint,
            "vehicle_command": self._on_command,
        }
        for topic, handler in handlers.items():
            kind, name = topics.kind(topic), topics.name(topic)
            node.create_subscription(kind, name, handler, qos_profile_sensor_data)

    def receive(self) -> list[Incoming]:
        return [self._incoming.popleft() for _ in range(len(self._incoming))]

    def answer(self, order: Order, result: int) -> None:
        system, component = order.source
        self._publish(
            "vehicle_command_ack",
            command=order.number,
            result=result,
            target_system=system,
            target_component=component,
        )

    def report(self) -> None:
        px4 = self._px4
        status = (px4.armed, px4.mode, px4.failsafe)
        if self._rates.due("status", px4.now_s, 0.5) or status != self._reported:
            self._reported = status
            self._publish(
                "vehicle_status",
                arming_state=2 if px4.armed else 1,
                nav_state=MODES[px4.mode].nav_state,
                failsafe=px4.failsafe,
                system_id=px4.system_id,
            )
        if self._rates.due("battery", px4.now_s, 1.0):
            if "vehicle_gps_position" in self._out:
                self._publish("vehicle_gps_position", device_id=SIMULATED_BUS)
            self._publish("vehicle_land_detected", landed=px4.landed)
            self._publish(
                "battery_status",
                connected=True,
                remaining=px4.battery_fraction,
                time_remaining_s=px4.battery_fraction * px4.full_battery_s,
                warning=2 * px4.battery_is_critical,
            )
        names = ("x", "y", "z", "vx", "vy", "vz", "ref_lat", "ref_lon", "ref_alt")
        values = (*px4.local_m, *px4.airframe.velocity_m_s, *(px4.origin or [math.nan] * 3))
        self._publish(
            "vehicle_local_position",
            **dict(zip(names, values, strict=True)),
            **dict.fromkeys(("xy_valid", "z_valid", "xy_global", "z_global"), px4.located),
            **dict.fromkeys(("xy_reset_counter", "z_reset_counter"), px4.resets % 256),
            heading=px4.heading_rad,
            dead_reckoning=px4.is_dead_reckoning,
        )

    def close(self) -> None:
        """Nothing to do: the node owns the publishers and subscriptions."""

    def _publish(self, topic: str, **fields: Any) -> None:
        publisher, message = self._out[topic]
        message.timestamp = round(self._px4.now_s * 1e6)
        for name, value in fields.items():
            setattr(message, name, value)
        if self._passes():
            publisher.publish(message)

    def _on_control_mode(self, message: Any) -> None:
        """Count a fresh OffboardControlMode as the keep-alive. PX4 takes a stamp of 0 as now."""
        stale = 0 < message.timestamp < (self._px4.now_s - _STALE_S) * 1e6
        if message.position and not stale:
            self._incoming.append(KeepAlive())

    def _on_setpoint(self, message: Any) -> None:
        velocity, acceleration = _vector(message.velocity), _vector(message.acceleration)
        self._incoming.append(
            Demand(_vector(message.position), velocity or ZERO, acceleration or ZERO, message.yaw)
        )

    def _on_command(self, message: Any) -> None:
        values = (message.param1, message.param2, message.param3)
        source = (message.source_system, message.source_component)
        self._incoming.append(Order(message.command, values, message.target_system, source))


def _vector(values: Any) -> Vector | None:
    north, east, down = map(float, values)
    return (north, east, down) if math.isfinite(north + east + down) else None
