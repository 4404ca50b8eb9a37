# A polygon with holes: the first ring is the outline and the others are holes.
# Fill either `rings` or `map_rings`.
string name
float64 priority 1.0               # how likely a square metre is to hold a person; targets only
GeoRing[] rings
geometry_msgs/Polygon[] map_rings  # metres east and north in the frame `map`
