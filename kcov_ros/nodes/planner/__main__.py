import sys

from kcov_ros.nodes.planner import main

sys.exit(main())
