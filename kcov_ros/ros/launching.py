"""What the launch files share. Any setting of a node is also a launch argument, by its name."""

import difflib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument
from launch.launch_context import LaunchContext
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from kcov_ros.errors import BadInputError
from kcov_ros.ros.node_specs import config_file, shared
from kcov_ros.ros.processes import NodeSpec
from kcov_ros.settings.base import Value
from kcov_ros.settings.nodes import NODES

_SPECS = {spec.name: spec for group in NODES.values() for spec in group.specs()}
_OWN_ARGUMENTS = ("namespace", "rviz", "fly", "domain", "planner", "localizer", "use_sim_time")


def declare(*names: str) -> list[DeclareLaunchArgument]:
    """Launch arguments for these settings. An empty one keeps the value in config/."""
    return [
        DeclareLaunchArgument(name, default_value="", description=_SPECS[name].help)
        for name in names
    ]


def given_settings(context: LaunchContext) -> dict[str, Value]:
    arguments = context.launch_configurations
    for name in arguments.keys() - _SPECS.keys() - set(_OWN_ARGUMENTS):
        _warn_of_typo(name, _SPECS)
    return {
        name: _SPECS[name].checked(text)
        for name, text in arguments.items()
        if name in _SPECS and text
    }


def is_true(context: LaunchContext, name: str) -> bool:
    text = context.launch_configurations[name].lower()
    if text not in ("true", "false"):
        raise BadInputError(f"{name} is {text!r}. Give true or false.")
    return bool(text == "true")


def start(spec: NodeSpec, **options: Any) -> Node:
    """A launch action for the node, with `spec.parameters` over its config file."""
    parameters: list[Path | Mapping[str, ParameterValue]] = [config_file(spec.executable)]
    if spec.parameters:
        typed = spec.parameters.items()
        parameters.append(
            {name: ParameterValue(value, value_type=type(value)) for name, value in typed}
        )
    return Node(
        package="kcov_ros",
        executable=spec.executable,
        namespace=spec.namespace or None,
        parameters=parameters,
        remappings=list(spec.remappings.items()),
        output="screen",
        **options,
    )


def rviz(namespace: str = "", **options: Any) -> Node:
    arguments = ["-d", str(shared("config/kcov.rviz"))]
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=arguments,
        **options,
    )


def _warn_of_typo(name: str, known: Collection[str]) -> None:
    """Warn of an argument that resembles a setting.

    It is no error, since a launch file that includes ours has arguments of its own.
    """
    for near in difflib.get_close_matches(name, known, n=1, cutoff=0.7):
        get_logger("kcov_ros").warning(f"{name} is no setting. Did you mean {near}?")
