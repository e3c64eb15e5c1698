"""The files that sigmapiv reads and writes."""
