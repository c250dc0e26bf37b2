"""What there is to see: one endless ceiling, or a building."""
