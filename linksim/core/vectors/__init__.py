"""Vectors of float64, for kernels. Start reading at ``spans``."""
