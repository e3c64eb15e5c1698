"""Results in the formats of other programs, one field in memory at a time."""
