"""Integrity: images, wheels, the map and time, each set against the others."""
