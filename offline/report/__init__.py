"""A lab report on a results file: a list of sections, rendered as one page."""
