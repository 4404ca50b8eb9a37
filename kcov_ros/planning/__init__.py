"""The planning pipeline and the plan type."""
