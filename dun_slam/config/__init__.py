"""The typed tree of settings, and parameter files."""
