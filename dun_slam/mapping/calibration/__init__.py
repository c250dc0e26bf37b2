"""Self-calibration: the lens, the mount, the wheels and the scale, learned while driving."""
