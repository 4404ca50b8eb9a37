"""The ground station's Python client of the ROS interface."""
