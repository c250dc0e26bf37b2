"""Rigid motions, trees of named frames, and lenses."""
