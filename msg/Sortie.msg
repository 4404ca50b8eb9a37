# One flight on one battery, on straight legs. The last stop is above the launch point.
uint32 vehicle
Stop[] stops
float64 length_m
float64 duration_s
