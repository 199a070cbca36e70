"""Kernels that rely on the beams forming a row, so that beam b touches only b - 1 and b + 1."""
