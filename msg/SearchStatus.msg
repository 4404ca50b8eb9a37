# The search that one executor records in. It never holds the salt.
std_msgs/Header header
string id
bool rehearsal
float64[4] site_box   # west, south, east and north of its targets and pads, in degrees
float64 opened_s      # Unix time at which this executor last took a plan into it
string[] plans        # the ids of its plans, oldest first
uint32 vehicle
string journal_id     # changes when the vehicle's journal is set aside
uint64 journal_bytes
uint64 rows           # measurements in the journal
bool stale            # nothing was flown in it for hours
string service        # this executor's read_search
