"""Lasers: the interface, and a file per model."""
