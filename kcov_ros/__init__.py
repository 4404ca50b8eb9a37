"""Plan, fly and evaluate k-coverage searches for phones with a PX4 drone."""

__version__ = "0.1.0"
