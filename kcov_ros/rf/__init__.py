"""Measurements, receivers and localisation."""
