"""Import and batch processing of recorded images."""
