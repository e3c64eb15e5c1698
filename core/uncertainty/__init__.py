"""Per-vector uncertainty estimators."""
