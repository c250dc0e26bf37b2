"""The topics that nodes read, as frames, steps and poses."""
