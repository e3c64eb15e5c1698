"""Particles in a volume, seen by three or more cameras."""
