"""The commands: parsing, progress and messages only."""
