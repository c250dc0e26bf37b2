"""Checks of an install and of a camera.

They must run where the libraries do not. So `checks`, `isolation`, `libraries`, `cache` and
`middleware` import only the standard library, and try the rest in processes of their own.
"""
