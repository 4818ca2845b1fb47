"""Tallies that add, intervals and verdicts."""
