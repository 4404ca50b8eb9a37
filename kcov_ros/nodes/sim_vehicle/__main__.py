import sys

from kcov_ros.nodes.sim_vehicle import main

sys.exit(main())
