# A sample with the place at which it was heard: a row of measurements.csv.
std_msgs/Header header
string plan_id
float64 latitude
float64 longitude
float64 alt_m      # above the launch point
string emitter     # empty for a hover that heard nothing
float64 rss_db     # NaN if not measured
float64 range_m    # NaN if not measured
int32 waypoint -1  # -1 in transit
