# Degrees on WGS84. A float32, as in geometry_msgs/Point32, could be most of a metre off.
float64 latitude
float64 longitude
