"""The scale of the map: where it comes from, how it crosses a gap, and how it drifts."""
