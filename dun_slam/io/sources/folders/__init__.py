"""Folders of images: where the images lie, and when each was taken."""
