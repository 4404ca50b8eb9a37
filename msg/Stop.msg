# A corner of a route.
int32 TRANSIT=-1

float64 latitude
float64 longitude
float64 alt_m      # above the launch point
int32 waypoint -1  # the hover's number in the plan, or TRANSIT where nothing is measured
