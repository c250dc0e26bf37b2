"""The renderer: textured panels in, radiance out."""
