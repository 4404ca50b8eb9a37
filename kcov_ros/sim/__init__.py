"""The simulated vehicle and radio scene."""
