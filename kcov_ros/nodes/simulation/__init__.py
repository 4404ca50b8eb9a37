"""A whole mission on one machine: the nodes as processes, in a ROS domain of their own."""
