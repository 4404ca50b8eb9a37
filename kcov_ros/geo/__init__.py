"""WGS84, the local ENU frame, regions and the triangular lattice."""
