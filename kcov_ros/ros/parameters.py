"""Declares a node's settings as ROS parameters, and reads them back."""

from typing import TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from kcov_ros.errors import BadInputError
from kcov_ros.settings.base import Settings, Spec, Value

_S = TypeVar("_S", bound=Settings)


def declare(node: Node, group: type[Settings], *, read_only: bool = False) -> None:
    """Declare each setting as a parameter, and reject invalid values that are set later."""
    specs = {spec.name: spec for spec in group.specs()}

    def check(parameters: list[Parameter]) -> SetParametersResult:
        try:
            for parameter in parameters:
                if parameter.name in specs:
                    specs[parameter.name].checked(parameter.value)
        except BadInputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    for spec in specs.values():
        try:
            node.declare_parameter(spec.name, spec.default, _descriptor(spec, read_only))
        except ParameterException as error:
            raise BadInputError(f"Bad parameter {spec.name}: {error}") from None


def values(node: Node, group: type[Settings]) -> dict[str, Value]:
    return {spec.name: node.get_parameter(spec.name).value for spec in group.specs()}


def read(node: Node, group: type[_S]) -> _S:
    return group.pick(values(node, group))


def _descriptor(spec: Spec, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=spec.help, read_only=read_only)
    if spec.choices:
        descriptor.additional_constraints = f"One of: {', '.join(spec.choices)}"
    if spec.low is None or spec.high is None:
        return descriptor
    if isinstance(spec.default, float):
        descriptor.dynamic_typing = True  # so that `altitude_m:=60` is as good as 60.0
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(spec.low), to_value=float(spec.high))
        ]
    else:
        descriptor.integer_range = [
            IntegerRange(from_value=int(spec.low), to_value=int(spec.high), step=1)
        ]
    return descriptor
