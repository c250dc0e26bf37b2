"""`dun-slam map`."""
