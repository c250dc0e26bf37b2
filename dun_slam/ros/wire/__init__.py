"""Standard messages as bytes, to and from our records."""
