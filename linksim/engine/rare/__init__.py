"""Collision rates too small to count, by importance sampling."""
