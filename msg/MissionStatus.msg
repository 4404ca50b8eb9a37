# What the executor and its vehicle are doing.
std_msgs/Header header
string plan_id
string state
string message
uint32 vehicle
bool ready                # the link is up and a goal would be considered
bool armed
bool landed
Stop[<=1] position        # absent without a valid global position
float64 battery_fraction  # NaN if unknown
float64 flown_s           # since arming
int32 waypoint -1         # the hover being flown to or measured
uint32 waypoints          # of this vehicle in the plan
Stop[] measured           # hovers finished, those of plans that this one took over included
