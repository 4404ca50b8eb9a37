# Where one emitter is.
string id
bool located       # if false, `reason` says why
string reason
GeoPoint position
float64 radius95_m
Region[] region95  # holds the emitter with 95 % probability; several parts where it is ambiguous
