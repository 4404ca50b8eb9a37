import sys

from kcov_ros.nodes.localizer import main

sys.exit(main())
