"""The planner: from a site to a verified plan."""
