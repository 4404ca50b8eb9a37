"""The `kcov` command."""
