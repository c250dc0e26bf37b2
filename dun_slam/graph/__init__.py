"""The keyframe pose graph: the DUN, the exact solve, and submaps.

A revision places its keyframes along the edges that first placed them, and later ones move along.
That assumes that its edges agree with each other. A remount does not reach the offsets from a
keyframe that was not revised, such as a stored map's, and frames that turned before any keyframe
did keep the old lever arm. None is found if over about a fifth of the revised edges are unchanged.
"""
