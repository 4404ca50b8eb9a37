"""The multicover solvers, one to a file, and the interface that they share."""
