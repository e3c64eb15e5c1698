"""Cameras that look at one light sheet: their common view, three components and self-calibration."""
