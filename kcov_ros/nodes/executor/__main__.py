import sys

from kcov_ros.nodes.executor import main

sys.exit(main())
