"""The back ends that run circuits: simulators, IBM's devices and the coin-flip control."""
