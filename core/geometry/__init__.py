"""Camera models, calibration plates and self-calibration. World units are metres."""
