uint64 timestamp
uint32 device_id
