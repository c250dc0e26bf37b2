"""Priors on the scene, which give the map its frame and scale: none, a target, or a ceiling."""
