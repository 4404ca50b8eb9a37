"""Plan, fly and evaluate k-coverage searches for phones with a PX4 drone."""

import sys

from kcov_ros.moved import OldNames

__version__ = "0.1.0"

sys.meta_path.insert(0, OldNames())
