"""The planner alone.

ros2 launch kcov_ros planner.launch.py targets_file:=buildings.kml auto_plan:=true
"""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from kcov_ros.ros.launching import declare, given_settings, is_true, rviz, start
from kcov_ros.ros.node_specs import node


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="Of the planner."),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            *declare("targets_file", "area_file", "no_fly_file", "start", "auto_plan"),
            *declare("solver", "altitude_m", "range_m", "vehicles", "executor_namespaces"),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list:
    namespace = context.launch_configurations["namespace"]
    actions = [start(node("planner", given_settings(context), namespace))]
    if is_true(context, "rviz"):
        actions.append(rviz(namespace))
    return actions
