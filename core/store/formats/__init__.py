"""Readers of the files that cameras and other PIV programs write."""
