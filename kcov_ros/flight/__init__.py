"""The mission state machine, the PX4 links and the journal."""
