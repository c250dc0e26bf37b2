"""Reading text, tables and YAML as users save them, and writing files atomically."""
