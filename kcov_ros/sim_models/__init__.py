"""Simulated things, with no ROS in them: PX4, the airframe, phones and faults."""
