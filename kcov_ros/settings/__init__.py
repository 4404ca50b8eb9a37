"""Every setting, declared once. Flags, ROS parameters, config files and docs follow from here."""
