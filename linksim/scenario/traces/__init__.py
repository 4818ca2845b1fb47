"""Measured channels, with a reader for each format."""
