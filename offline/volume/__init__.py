"""`process --volume`: particles, tracks and grids from three or more cameras."""
