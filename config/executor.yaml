# The defaults of the executor node. Written by `make docs`; copy it to change it.
/**/executor:
  ros__parameters:
    # Where MAVSDK finds PX4: udpin://HOST:PORT, udpout://HOST:PORT or serial://DEVICE:BAUD.
    mavlink_url: "udpin://127.0.0.1:14540"
    # The namespace of PX4's fmu/ topics, such as /px4_1; empty is the executor's own.
    px4_namespace: ""
    # Topic names that replace those derived from px4_msgs, such as
    # 'vehicle_status=vehicle_status_v2', with commas between them.
    px4_topics: ""
    # PX4's MAV_SYS_ID; 0 takes that of the first vehicle heard. (0 to 255)
    system_id: 0
    # Which of the plan's vehicles this is, from 0. (0 to 15)
    vehicle: 0
    # The file for progress and measurements; empty is one in the search's own folder.
    journal: ""
    # Nothing flown counts towards a real search. A simulated vehicle implies it.
    rehearsal: false
    # How far from the plan's launch point the vehicle may stand. (0.5 to 500)
    start_tolerance_m: 15.0
    # Flight time of a full battery; 0 takes the plan's endurance, else PX4's estimate, else 20
    # minutes. (0 to 86400)
    battery_s: 0.0
    # How long a goal waits for the checks before arming to pass. (1 to 600)
    preflight_timeout_s: 20.0
    # How far from a waypoint the vehicle may measure. A smaller margin in the plan wins. (0.5 to
    # 50)
    hover_tolerance_m: 2.0
    # Extra time at a waypoint before it is reported as missed. (1 to 600)
    settle_timeout_s: 20.0
    # Time without a position after which PX4's failsafe is left to act. (0.5 to 10)
    link_timeout_s: 2.0
    # Time without an rf_samples message that means a dead receiver. (1 to 60)
    receiver_timeout_s: 3.0
    # Samples kept per second. The rest are counted and dropped. (10 to 10000)
    max_rows_per_s: 500
    # Make the executor itself fail after its first waypoint. Needs use_sim_time. (executor-hang,
    # executor-kill)
    sim_fault: ""

    # Greatest height above the ground. Legs over terrain keep under it, and the executor refuses a
    # plan that does not. (1 to 10000)
    ceiling_m: 120.0

    # Where this computer's nodes store searches and the salt; empty is ~/.ros/kcov.
    search_folder: ""

    # How PX4 is reached: MAVLink through MAVSDK, or uXRCE-DDS with px4_msgs. (mavsdk, dds)
    link: "mavsdk"
