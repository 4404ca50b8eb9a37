# Where the vehicle may fly.
std_msgs/Header header             # frame_id is "map" or empty
GeoPoint[<=1] origin               # of `map`; if absent, map_origin, else the targets' middle
Region[] boundary                  # if empty, all round the targets
Region[] no_fly
GeoPoint[<=1] start                # the launch point; if absent, the planner proposes one
geometry_msgs/Point[<=1] map_start # the launch point in `map`, instead of `start`
