"""A real PX4, or PX4 SITL. Nothing arms until an execute_mission goal arrives.

ros2 launch kcov_ros px4.launch.py mavlink_url:=serial:///dev/ttyUSB0:921600 interface:=wlan1mon
ros2 launch kcov_ros px4.launch.py link:=dds namespace:=vehicle_1 vehicle:=1 planner:=false
ros2 launch kcov_ros px4.launch.py phones:=3
"""

from dataclasses import replace

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from kcov_ros.errors import BadInputError
from kcov_ros.nodes.launching import declare, given_settings, is_true, rviz, start
from kcov_ros.nodes.simulation.layout import SHARED_TOPICS, in_force, node, simulated_localizer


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
    receiver = in_force("receiver", given)
    has_receiver = any(receiver[name] for name in ("interface", "bluetooth", "capture"))
    if "phones" in given and (has_receiver or not given.setdefault("rehearsal", True)):
        raise BadInputError(
            "Simulated phones are for a rehearsal with no receiver. Leave out phones, or else "
            "interface, bluetooth, capture and rehearsal."
        )
    shared = {} if has_planner else SHARED_TOPICS
    aboard = [replace(node("executor", given, namespace), remappings=shared)]
    if "phones" in given:
        aboard.append(replace(node("sim_phones", given, namespace), remappings=shared))
    elif has_receiver:  # if not, another driver publishes rf_samples
        aboard.append(node("receiver", given, namespace))
    clock = {"use_sim_time": is_true(context, "use_sim_time")}
    actions = [start(replace(spec, parameters={**spec.parameters, **clock})) for spec in aboard]
    if has_planner:
        actions.append(start(node("planner", given, namespace)))
        localizer = simulated_localizer(given) if "phones" in given else node("localizer", given)
        actions.append(start(replace(localizer, namespace=namespace)))
    if is_true(context, "rviz"):
        actions.append(rviz(namespace))
    return actions
