uint32 MESSAGE_VERSION=1
uint64 timestamp
bool connected
float32 remaining
float32 time_remaining_s
uint8 warning
