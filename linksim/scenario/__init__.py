"""What to simulate: the typed model, its units, and its readers."""
