"""The learning baseline of the paper: its decision process, policy files and training."""
