"""The `planner` node, and what it alone uses."""

from kcov_ros.nodes.planner.node import Planner, main

__all__ = ["Planner", "main"]
