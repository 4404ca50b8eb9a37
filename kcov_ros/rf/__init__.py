"""Receivers, and the estimators that say where phones are."""
