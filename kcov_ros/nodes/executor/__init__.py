"""The `executor` node, and what it alone uses."""

from kcov_ros.nodes.executor.node import ExecutorNode, main

__all__ = ["ExecutorNode", "main"]
