"""The `dun-slam` program: one file a command, which imports its work only once it is called."""
