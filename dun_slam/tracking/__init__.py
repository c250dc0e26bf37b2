"""One frame to its pose and its pose changes."""
