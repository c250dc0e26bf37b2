"""Stored files: lenses, rigs, maps, paths and graphs."""
