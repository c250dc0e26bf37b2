"""What can be done with a saved map: describe, export, merge, align and trim it."""
