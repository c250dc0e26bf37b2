"""Ceilings and buildings rendered through a real lens model, with exact truth."""
