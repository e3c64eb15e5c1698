"""What runs beside an acquisition, fed only by its stream."""
