# The defaults of the sim_phones node. Written by `make docs`; copy it to change it.
/**/sim_phones:
  ros__parameters:
    # Simulated phones hidden in the targets. (0 to 10000)
    phones: 3
    # Simulated phones of people in the open, around the targets. (0 to 1000)
    bystanders: 0
    # Simulated phones of the team, beside the launch point. (0 to 100)
    team: 0
    # Seed of the phones and their signals. (0 to 2147483647)
    phone_seed: 0
    # Deviation of the simulated time-of-arrival ranges; 0 is a receiver with no ranges. (0 to 1000)
    ranging_m: 0.0
    # Mean signal of a phone outdoors at the plan's range, over the weakest that is heard. (-100 to
    # 100)
    link_margin_db: 2.0
    # Of the simulated signals. (1 to 10)
    path_loss_exponent: 3.0
    # Deviation of the loss that depends on the receiver's place. (0 to 30)
    shadowing_db: 4.0
    # Distance over which shadowing loses its correlation. (0.1 to 10000)
    shadowing_length_m: 30.0
    # Deviation from packet to packet. (0 to 30)
    fading_db: 2.0
    # Each phone loses a random amount up to this. (0 to 100)
    wall_loss_db: 0.0
    # The vehicle's antenna is an upright half-wave dipole that loses this much straight down; 0
    # hears all ways alike. (0 to 60)
    antenna_null_db: 0.0
    # Each phone is at a random height up to this. (0 to 500)
    phone_height_m: 1.5
    # Mean packets a second from a beacon. (0.0001 to 1000)
    packet_rate_hz: 1.0
    # Share of the packets that are lost. (0 to 1)
    lost_fraction: 0.1
    # Share of places from which a phone's direct path is blocked. (0 to 0.99)
    blocked_fraction: 0.0

    # What phones send: a packet a second under one address, the rare Wi-Fi probes of an idle phone,
    # or Bluetooth LE adverts. It picks listen_s, range_m and max_hdop unless given. (beacon, wifi,
    # ble)
    signal: "beacon"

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
