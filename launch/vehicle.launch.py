"""The nodes on the vehicle's computer. Nothing arms until an execute_mission goal arrives.

ros2 launch kcov_ros vehicle.launch.py mavlink_url:=serial:///dev/ttyUSB0:921600 interface:=wlan1mon
ros2 launch kcov_ros vehicle.launch.py link:=dds namespace:=vehicle_1 vehicle:=1 bluetooth:=usb:0
"""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from kcov_ros.ros import node_specs
from kcov_ros.ros.launching import declare, given_settings, is_true, start

_RESTART_S = 2.0


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "namespace", default_value="", description="Of this vehicle, if there are several."
            ),
            DeclareLaunchArgument(
                "localizer",
                default_value="false",
                description="Locate phones on board, where the ground runs no localizer.",
            ),
            *declare("link", "mavlink_url", "px4_namespace", "vehicle", "ceiling_m"),
            *declare("interface", "bluetooth", "capture", "watch", "ignore"),
            *declare("search_folder", "rehearsal", "phones"),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list:
    given, namespace = given_settings(context), context.launch_configurations["namespace"]
    specs = node_specs.aboard(given, namespace, node_specs.SHARED_TOPICS)
    if is_true(context, "localizer"):
        specs.append(node_specs.localizer(given))
    # Nobody is there to restart a node. A restarted executor is idle, and keeps its search.
    return [start(spec, respawn=True, respawn_delay=_RESTART_S) for spec in specs]
