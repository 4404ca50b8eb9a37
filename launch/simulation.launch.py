"""Every node with a simulated vehicle, on loopback and in a ROS domain of their own.

ros2 launch kcov_ros simulation.launch.py fly:=true
ros2 launch kcov_ros simulation.launch.py targets_file:=buildings.kml vehicles:=2 rviz:=true
"""

import os

from launch import LaunchContext, LaunchDescription, logging
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnShutdown
from launch_ros.substitutions import ExecutableInPackage

from kcov_ros.ros import node_specs
from kcov_ros.ros.isolation import Domain, loopback_variables
from kcov_ros.ros.launching import declare, given_settings, is_true, rviz, start
from kcov_ros.settings.base import Value
from kcov_ros.sim_harness import layout

_START_UP_S = 600.0  # the first plan after an install also compiles the solvers


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "fly", default_value="false", description="Send the goal once there is a plan."
            ),
            DeclareLaunchArgument(
                "domain", default_value="", description="The ROS domain; empty picks a free one."
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            *declare("targets_file", "area_file", "no_fly_file", "start", "solver", "vehicles"),
            *declare("speedup", "fault", "link", "phones", "px4_build"),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list:
    given = layout.without_wiring(given_settings(context), logging.get_logger("kcov_ros").warning)
    planner = node_specs.in_force("planner", given)
    targets = planner["targets_file"] or str(node_specs.shared("examples/campus.geojson"))
    given = {"auto_plan": True, **given, "targets_file": targets}
    count = int(planner["vehicles"])

    domain = Domain(context.launch_configurations["domain"])
    environment = dict(os.environ)
    domain.confine(environment)
    specs = [
        layout.simulated_planner(given, count),
        node_specs.simulated_localizer(given),
        *layout.simulated_vehicles(given, count, domain),
    ]
    actions = [start(spec, env=environment) for spec in specs]
    actions.append(RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: domain.release())))
    loopback = " ".join(map("=".join, loopback_variables(environment).items()))
    actions.append(
        LogInfo(
            msg="To reach this simulation from another terminal:\n"
            f"  export ROS_DOMAIN_ID={domain.id} {loopback}"
        )
    )
    for namespace in layout.vehicle_namespaces(count):
        goal = ["send", "start", *(["--namespace", namespace] if namespace else [])]
        if is_true(context, "fly"):
            actions.append(_kcov(goal, planner["time_limit_s"], environment))
        else:
            actions.append(LogInfo(msg=f"To fly, run there: kcov {' '.join(goal)}"))
    if is_true(context, "rviz"):
        actions.append(rviz(env=environment))
    return actions


def _kcov(words: list[str], planning_s: Value, environment: dict[str, str]) -> ExecuteProcess:
    program = ExecutableInPackage(package="kcov_ros", executable="kcov")
    patience = ["--timeout", str(float(planning_s) + _START_UP_S)]
    return ExecuteProcess(cmd=[program, *words, *patience], env=environment, output="screen")
