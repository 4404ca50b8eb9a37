# What a receiver heard since its last message. A working receiver sends one at least once a
# second, even if empty: that is how silence is told from a dead receiver.
std_msgs/Header header
RfSample[] samples
