"""One module a section. Each has `TITLE`, and `blocks(run)`, which yields nothing if it does not apply."""
