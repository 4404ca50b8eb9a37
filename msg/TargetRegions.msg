# Where people may be.
std_msgs/Header header  # frame_id is "map" or empty
Region[] regions
