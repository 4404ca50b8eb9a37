# The defaults of the planner node. Written by `make docs`; copy it to change it.
/**/planner:
  ros__parameters:
    # An area file, used until target_regions is heard.
    targets_file: ""
    # An area file, used until mission_area is heard.
    area_file: ""
    # An area file, whose zones are added to those of messages.
    no_fly_file: ""
    # LAT,LON of the launch point, where mission_area gives none.
    start: ""
    # LAT,LON of the origin of `map`, where mission_area gives none.
    map_origin: ""
    # Plan whenever an area or targets arrive, and at start-up from targets_file.
    auto_plan: false
    # Other namespaces, between commas, whose executors fly this planner's plans.
    executor_namespaces: ""

    # Where this computer's nodes store searches and the salt; empty is ~/.ros/kcov.
    search_folder: ""

    # Least path-loss exponent considered. (0.5 to 12)
    exponent_min: 1.6
    # Greatest path-loss exponent considered. (0.5 to 12)
    exponent_max: 9.0
    # Expected deviation of a hover's time-of-arrival range; the data can overrule it. (0.05 to
    # 1000)
    range_error_m: 3.0
    # Greatest height of an emitter above the ground. (0 to 500)
    emitter_height_m: 20.0
    # With a plan, the chance that an emitter is outside its targets. (1e-06 to 1)
    outside_fraction: 0.05
    # Emitters kept; those heard at the fewest places go first. (1 to 100000)
    max_emitters: 1000

    # Most hovers that a closer look adds for each emitter. (1 to 50)
    refine_hovers: 6
    # Most emitters that get a closer look. (1 to 100)
    refine_emitters: 5
    # Most closer looks in a row at phones that are seldom heard. (1 to 50)
    refine_looks: 4
    # Most time that one closer look listens for such phones. (10 to 36000)
    refine_listen_s: 1200.0
    # Lowest safe height above the ground for a closer look; 0 keeps the sweep's height. (0 to 5000)
    refine_floor_m: 0.0
    # An emitter with a smaller 95 % radius needs no closer look. (0 to 10000)
    refine_radius_m: 10.0

    # The features or folders that are targets: names with commas between, * for any text.
    select: ""
    # The features or folders that are the flight area.
    select_area: ""
    # The features or folders that are no-fly zones.
    select_no_fly: ""
    # Only the targets whose attributes meet this, such as damage_gra=Destroyed,Damaged.
    where: ""
    # The attribute that gives targets their priority: a number, or as in 'damage_gra: Destroyed=4,
    # Damaged=2'.
    priority_from: ""
    # Search this far round each point and line in the targets; 0 searches polygons only. (0 to
    # 50000)
    buffer_m: 0.0
    # Size given to points and lines among the no-fly zones, such as masts and cables. (0.5 to
    # 50000)
    obstacle_radius_m: 10.0
    # Coordinate system of files that state none, such as EPSG:32652.
    crs: ""
    # Which coordinate comes first, where a list has no header or a file has them swapped. (latlon,
    # lonlat)
    axis_order: ""
    # Code page of files that are not Unicode, such as cp949.
    encoding: ""

    # Slant range at which a phone is heard. (1 to 20000)
    range_m: 150.0
    # Hover height above the ground. (1 to 5000)
    altitude_m: 80.0
    # Waypoints that must hear each place. (1 to 1000)
    k: 3
    # Least time for which each place is within range, transit included; dwells grow to fit. (0 to
    # 3600)
    listen_s: 0.0
    # Spacing of the candidate lattice; 0 is a quarter of the ground radius. (0 to 20000)
    spacing_m: 0.0
    # Taken off the ground radius for hover error. (0 to 1000)
    margin_m: 2.0
    # Cover every point of the targets, or only their lattice points as the paper does. (area,
    # lattice)
    coverage: "area"
    # Plan even if some places cannot be heard k times; they are marked as uncovered.
    allow_partial: false
    # Cover as much as this many waypoints can, weighted by priority; 0 is no budget. (0 to 1000000)
    max_waypoints: 0
    # Add waypoints until the HDOP over the targets is at most this; 0 only reports it. (0 to 1000)
    max_hdop: 0.0
    # Distance kept from no-fly zones. (0 to 5000)
    clearance_m: 5.0
    # Vehicles that fly at once. (1 to 16)
    vehicles: 1
    # Least distance between vehicles. Each flies at a height of its own. (2 to 200)
    separation_m: 10.0
    # Flight time of one battery, reserve included; 0 is no limit. (0 to 86400)
    endurance_s: 0.0
    # Share of the endurance left unused. (0 to 0.9)
    reserve_fraction: 0.2
    # Exchange waypoints for others that shorten the route.
    shorten: true
    # When shortening under the area rule, let waypoints leave the lattice, and remove those that
    # this frees.
    slide: true
    # How waypoints are ordered. lin-kernighan is python-tsp's, which knows no time limit. (best,
    # lin-kernighan)
    tour: "best"
    # A GeoTIFF of ground heights; without one the ground is flat.
    terrain: ""
    # Unit of the terrain file's heights, where the file leaves it in doubt. (m, ft, us-ft)
    terrain_unit: ""
    # Least height of a leg over terrain, and of the lowest of several vehicles. (1 to 5000)
    ground_clearance_m: 30.0

    # Greatest height above the ground. Legs over terrain keep under it, and the executor refuses a
    # plan that does not. (1 to 10000)
    ceiling_m: 120.0

    # What phones send: a packet a second under one address, the rare Wi-Fi probes of an idle phone,
    # or Bluetooth LE adverts. It picks listen_s, range_m and max_hdop unless given. (beacon, wifi,
    # ble)
    signal: "beacon"

    # Cruise speed. (0.5 to 30)
    speed_m_s: 8.0
    # Listening time at each waypoint. (0.1 to 3600)
    dwell_s: 5.0
    # Limit on acceleration. (0.1 to 10)
    acceleration_m_s2: 2.0
    # Rate of climb. (0.2 to 10)
    climb_m_s: 2.5
    # Rate of descent. (0.2 to 10)
    descent_m_s: 1.5
    # Time that a hover must be steady before listening. (0 to 60)
    settle_s: 1.0

    # What picks the waypoints. (qaoa, qaoa-paper, auto, ilp, local, greedy, anneal, genetic, ppo,
    # triangle-grid, square-grid)
    solver: "qaoa"
    # Seed of every random choice. (0 to 2147483647)
    seed: 0
    # At this limit the best valid answer so far is returned. (0.01 to 604800)
    time_limit_s: 30.0
    # Most qubits in one circuit of the qaoa solver. (4 to 60)
    window_qubits: 14
    # QAOA layers in one window's circuit. (1 to 1000)
    window_layers: 8
    # Shots of one window's circuit. (1 to 100000)
    window_shots: 64
    # Most windows in one job on a device, each of at most 12 qubits and 3 layers. With 0, a device
    # gets the simulator's deep windows. (0 to 10000)
    device_windows: 256
    # The qaoa solver stops after this many windows; 0 is no limit. (0 to 1000000000)
    max_windows: 0

    # The slack QUBO's lambda. 0 is candidates + 1 for qaoa-paper, and twice the candidates for
    # anneal and genetic. (0 to 1000000000)
    penalty: 0.0
    # Depth p of qaoa-paper's circuit. (1 to 100)
    paper_layers: 2
    # Shots per circuit of qaoa-paper. (1 to 100000)
    paper_shots: 1024
    # Most energy evaluations that qaoa-paper's optimiser makes. (1 to 100000)
    paper_evaluations: 1
    # What tunes qaoa-paper's angles. (cobyla, spsa)
    paper_optimizer: "cobyla"
    # qaoa-paper tunes on the mean of this share of the best shots (CVaR); 1 is all of them. (0.001
    # to 1)
    paper_cvar: 1.0
    # qaoa-paper ranks its last shots with the slack that suits their waypoints best, or with the
    # slack bits as measured. (refit, measured)
    paper_slack: "refit"
    # The first state of anneal; the paper names none. (greedy, random)
    anneal_start: "greedy"
    # Individuals of the genetic solver. (2 to 10000)
    genetic_population: 200
    # Generations of the genetic solver. (1 to 1000000)
    genetic_generations: 300
    # A file from `kcov train`. Without one, ppo trains on the instance within the time limit.
    ppo_policy: ""
    # Most steps that ppo trains for without a policy. (1 to 1000000000)
    ppo_steps: 200000
    # Episodes that ppo plays with its policy; the best is kept. (1 to 100000)
    ppo_episodes: 10

    # Where circuits run: builtin, aer, fake:NAME (a device's noise), ibm:NAME, ibm (the least busy
    # device), uniform (coin flips, the control), or uniform:NAME (that for a device).
    backend: "builtin"
    # On fake:NAME, how many times each error channel acts (the paper's eta); 0 is no noise. (0 to
    # 3)
    noise_exposure: 1
    # On fake:NAME, the noisy runs from which a routed circuit above 8 qubits draws its shots. (1 to
    # 100000)
    noise_trajectories: 32
    # The local back end that takes over if IBM's service fails; without one that is an error.
    # (builtin, aer)
    fallback_backend: ""
    # Most jobs that one run sends to IBM. (0 to 100000)
    ibm_max_jobs: 10
    # Most shots that one run sends to IBM, over all its jobs. (1 to 2000000000)
    ibm_max_shots: 200000
    # Most circuits in one IBM job. (1 to 300)
    ibm_circuits_per_job: 32
    # Dynamical decoupling on IBM devices. (none, xx, xpxm, xy4)
    ibm_decoupling: "none"
    # Pauli twirling of gates and measurements on IBM devices.
    ibm_twirling: false
    # Ids of an earlier run's IBM jobs, in order, with commas. Their results are used again.
    ibm_jobs: ""
    # Rehearse ibm:NAME in Qiskit Runtime's local mode: no account, network or cost.
    ibm_local: false
