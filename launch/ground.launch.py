"""The nodes on the ground, for vehicles that run vehicle.launch.py.

ros2 launch kcov_ros ground.launch.py
ros2 launch kcov_ros ground.launch.py vehicles:=2 executor_namespaces:=vehicle_0,vehicle_1
"""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from kcov_ros.ros import node_specs
from kcov_ros.ros.launching import declare, given_settings, is_true, rviz, start


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "localizer",
                default_value="true",
                description="Locate phones here. False where a vehicle does it.",
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            *declare("targets_file", "area_file", "no_fly_file", "start", "auto_plan"),
            *declare("vehicles", "executor_namespaces", "search_folder", "emitters_file"),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list:
    given = given_settings(context)
    actions = [start(node_specs.node("planner", given))]
    if is_true(context, "localizer"):
        actions.append(start(node_specs.node("localizer", given)))
    if is_true(context, "rviz"):
        actions.append(rviz())
    return actions
