"""The plan, measurements and results: the types that every other package shares."""
