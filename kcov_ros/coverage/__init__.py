"""The multicover instance, its reduction and the exact area check."""
