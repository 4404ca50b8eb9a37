"""The paper's experiments and the accuracy trials, which `kcov bench` runs."""
