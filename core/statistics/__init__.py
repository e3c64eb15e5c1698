"""Estimators on plain arrays, shared by offline processing and the live view."""
