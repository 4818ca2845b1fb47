"""Sweeps, workers and the result store."""
