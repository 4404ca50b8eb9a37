# A verified plan. It holds all that a plan file does.
std_msgs/Header header
string id             # a digest of the stops
GeoPoint origin       # of the frame `map`
GeoPoint start
Sortie[] sorties      # hover and transit points in flying order
Region[] targets
Region[] boundary
Region[] no_fly
Region[] uncovered
Stop[] measured       # hovers of earlier plans on which the coverage relies

uint32 waypoints
uint32 lower_bound
float64 length_m
float64 duration_s
float64 covered_fraction
string solver
string backend        # empty for a classical solver

string settings_json  # every setting, the speeds and the dwell among them
string summary_json   # the figures above, and all the others
