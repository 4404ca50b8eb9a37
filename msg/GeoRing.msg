# A closed outline. The first point need not be repeated.
GeoPoint[] points
