"""`python -m kcov_ros` is `kcov`."""

import sys

from kcov_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
