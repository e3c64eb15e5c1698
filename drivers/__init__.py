"""Cameras, timing units and lasers: one interface each, a file per model."""
