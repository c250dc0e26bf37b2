"""Keyframes, landmarks and the stitched ceiling."""
