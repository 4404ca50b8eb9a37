# The defaults of the localizer node. Written by `make docs`; copy it to change it.
/**/localizer:
  ros__parameters:
    # Least time between two updates. (0.05 to 3600)
    update_s: 1.0
    # Other vehicles' topics to hear besides rf_measurements, separated by commas.
    measurement_topics: ""
    # A .geojson or .kml file to rewrite at each update.
    emitters_file: ""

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
