"""Whether a pair is a good measurement, and what to change if it is not."""
