"""Timing units: the interface, and a file per model."""
