"""The `localizer` node, and what it alone uses."""

from kcov_ros.nodes.localizer.node import Localizer, main

__all__ = ["Localizer", "main"]
