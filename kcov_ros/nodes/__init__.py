"""The ROS 2 nodes and client: the only code that imports rclpy."""
