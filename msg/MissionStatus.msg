# What the executor and its vehicle are doing.
std_msgs/Header header
string plan_id            # the plan being flown; between goals, the last one received
# idle, checking, arming, takeoff, transit, settling, measuring, paused, waiting (for a follow-on
# plan), returning, landing, or released (PX4's failsafe flies, and the executor only watches)
string state
string message
string outcome            # of the last goal; empty while one runs
uint32 vehicle
bool ready                # the link is up, a plan is here, and no goal runs
bool armed
bool landed
Stop[<=1] position        # absent without a valid global position
float64 battery_fraction  # NaN if unknown
float64 flown_s           # since arming
int32 waypoint -1         # the hover being flown to or measured
uint32 waypoints          # of this vehicle in the plan
uint32 waypoints_measured # of those
Stop[] measured           # hovers finished, those of plans that this one took over included
string journal            # the journal's path on the executor's computer
