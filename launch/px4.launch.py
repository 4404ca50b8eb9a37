"""A real PX4, or PX4 SITL. Nothing arms until an execute_mission goal arrives.

ros2 launch kcov_ros px4.launch.py mavlink_url:=serial:///dev/ttyUSB0:921600 interface:=wlan1mon
ros2 launch kcov_ros px4.launch.py link:=dds namespace:=vehicle_1 vehicle:=1 planner:=false
ros2 launch kcov_ros px4.launch.py phones:=3
"""

from dataclasses import replace

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from kcov_ros.ros import node_specs
from kcov_ros.ros.launching import declare, given_settings, is_true, rviz, start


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
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Follow a simulator's /clock."
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            *declare("link", "mavlink_url", "px4_namespace", "vehicle", "journal", "ceiling_m"),
            *declare("interface", "bluetooth", "capture", "watch", "ignore", "salt_file"),
            *declare("search_folder", "rehearsal", "phones"),
            *declare("targets_file", "area_file", "no_fly_file", "start", "auto_plan"),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list:
    given, namespace = given_settings(context), context.launch_configurations["namespace"]
    has_planner = is_true(context, "planner")
    aboard = node_specs.aboard(given, namespace, {} if has_planner else node_specs.SHARED_TOPICS)
    clock = {"use_sim_time": is_true(context, "use_sim_time")}
    actions = [start(replace(spec, parameters={**spec.parameters, **clock})) for spec in aboard]
    if has_planner:
        actions.append(start(node_specs.node("planner", given, namespace)))
        actions.append(start(replace(node_specs.localizer(given), namespace=namespace)))
    if is_true(context, "rviz"):
        actions.append(rviz(namespace))
    return actions
