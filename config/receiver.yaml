# The defaults of the receiver node. Written by `make docs`; copy it to change it.
/**/receiver:
  ros__parameters:
    # A Wi-Fi interface in monitor mode.
    interface: ""
    # A pcap or pcapng file to replay in place of an interface.
    capture: ""
    # Speed of a replay. (0.01 to 10000)
    replay_speed: 1.0

    # Addresses that are stored in clear: a comma-separated list, or a file with one a line.
    watch: ""
    # Addresses that are dropped, such as the team's own; as for watch.
    ignore: ""
    # A file with the hashes' secret salt, made if missing; without one each run has its own.
    salt_file: ""
    # Samples passed on each second, besides the watch list's. (10 to 10000)
    max_samples_hz: 200
