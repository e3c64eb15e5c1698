"""The planar correlation engine."""
