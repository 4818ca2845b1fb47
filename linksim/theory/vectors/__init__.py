"""Vectors of float64 for the kernels of the analysis and of the allocators."""
