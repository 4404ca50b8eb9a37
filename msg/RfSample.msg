# One packet that a receiver heard.
builtin_interfaces/Time stamp
string emitter
float64 rss_db    # NaN if not measured
float64 range_m   # NaN or 0 if not measured
