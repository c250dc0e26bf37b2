"""Reading text as users save it, and writing files atomically."""
