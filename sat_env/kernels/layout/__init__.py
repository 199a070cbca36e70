"""Kernels for a layout, whose beams lie anywhere in the plane. A row compiles none of them."""
