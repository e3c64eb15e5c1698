"""Particle images and flows whose truth is known."""
