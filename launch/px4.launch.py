"""A real PX4, or PX4 SITL. Nothing arms until an execute_mission goal arrives.

ros2 launch kcov_ros px4.launch.py mavlink_url:=serial:///dev/ttyUSB0:921600 interface:=wlan1mon
ros2 launch kcov_ros px4.launch.py link:=dds namespace:=vehicle_1 vehicle:=1 planner:=false
"""

from dataclasses import replace

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from kcov_ros.nodes.launching import declare, given_settings, is_true, rviz, start
from kcov_ros.nodes.simulation.layout import SHARED_TOPICS, in_force, node


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="Of every node."),
            DeclareLaunchArgument(
                "planner",
                default_value="true",
                description="Start the planner and the localizer too. If false, the executor "
                "follows those in the root namespace.",
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            *declare("link", "mavlink_url", "px4_namespace", "vehicle", "journal", "ceiling_m"),
            *declare("interface", "capture", "watch", "ignore", "salt_file"),
            *declare("targets_file", "area_file", "no_fly_file", "start", "auto_plan"),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list:
    given, namespace = given_settings(context), context.launch_configurations["namespace"]
    executor = node("executor", given, namespace)
    if is_true(context, "planner"):
        specs = [executor, node("planner", given, namespace), node("localizer", given, namespace)]
    else:
        specs = [replace(executor, remappings=SHARED_TOPICS)]
    receiver = in_force("receiver", given)
    if receiver["interface"] or receiver["capture"]:  # if not, another driver publishes rf_samples
        specs.append(node("receiver", given, namespace))
    actions = [start(spec) for spec in specs]
    if is_true(context, "rviz"):
        actions.append(rviz(namespace))
    return actions
