# Where to look, likeliest first.
std_msgs/Header header
SearchPlace[] places
