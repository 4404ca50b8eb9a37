"""A program that prints the first message that PX4 is sent on each topic, as JSON."""

import json
import sys

import rclpy
from rclpy.qos import qos_profile_sensor_data

from kcov_ros.ros.dds_topics import Px4Topics


def main(namespace):
    rclpy.init()
    node, topics, seen = rclpy.create_node("spy"), Px4Topics(namespace), {}
    wanted = ("offboard_control_mode", "trajectory_setpoint", "vehicle_command")
    for topic in wanted:
        node.create_subscription(
            topics.kind(topic),
            topics.name(topic),
            lambda message, topic=topic: seen.setdefault(topic, message),
            qos_profile_sensor_data,
        )
    while not all(node.count_publishers(topics.name(topic)) for topic in wanted):
        rclpy.spin_once(node, timeout_sec=0.05)
    print("listening", flush=True)
    while len(seen) < len(wanted):
        rclpy.spin_once(node)
    fields = {
        topic: {name: getattr(message, name) for name in message.get_fields_and_field_types()}
        for topic, message in seen.items()
    }
    print(json.dumps(fields, default=lambda array: array.tolist()), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
