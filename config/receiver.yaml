# The defaults of the receiver node. Written by `make docs`; copy it to change it.
/**/receiver:
  ros__parameters:
    # Wi-Fi interfaces in monitor mode, separated by commas.
    interface: ""
    # Bluetooth controllers to scan passively, such as usb:0 or hci0, separated by commas.
    bluetooth: ""
    # Files in pcap, pcapng or btsnoop to replay in place of radios, separated by commas.
    capture: ""
    # Speed of a replay. (0.01 to 10000)
    replay_speed: 1.0

    # Addresses that are stored in clear: a comma-separated list, or a file with one a line.
    watch: ""
    # Addresses that are dropped, such as the team's own; as for watch.
    ignore: ""
    # A file with the hashes' secret salt, made if missing; empty is the search's own.
    salt_file: ""
    # Samples passed on each second from each radio, besides the watch list's. (10 to 10000)
    max_samples_hz: 200

    # Where this computer's nodes store searches and the salt; empty is ~/.ros/kcov.
    search_folder: ""
