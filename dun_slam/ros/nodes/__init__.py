"""The five nodes. Each turns messages into calls."""
