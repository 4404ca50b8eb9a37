"""The `sim_vehicle` node, and what it alone uses."""

from kcov_ros.nodes.sim_vehicle.node import SimVehicleNode, main

__all__ = ["SimVehicleNode", "main"]
