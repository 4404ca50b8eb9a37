"""Runs `kcov sim`: starts the nodes, acts as the crew, and writes the run folder."""
