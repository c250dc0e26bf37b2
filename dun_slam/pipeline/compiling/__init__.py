"""A first start: which kernels to compile, and compiling them on every core."""
