"""Traces saved as text: a table with named columns, or a matrix of complex numbers."""
