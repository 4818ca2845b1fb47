"""The truth: how the links fade over frequency and time."""
