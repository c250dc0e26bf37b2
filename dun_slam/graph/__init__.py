"""The keyframe pose graph: the DUN, the exact solve, and submaps."""
