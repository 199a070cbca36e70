"""Kernels for beams anywhere in the plane. A row compiles none of them."""
