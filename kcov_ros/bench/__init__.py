"""The experiments that `kcov bench` runs."""
