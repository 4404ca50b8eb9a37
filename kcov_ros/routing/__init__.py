"""Legs round no-fly zones, tours and sorties."""
