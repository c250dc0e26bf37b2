"""`dun-slam view`: the nodes or a saved map in a browser. Viser is imported only when it serves."""
