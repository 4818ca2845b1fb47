"""What is refused before a run: contradictions, sizes, traces that do not fit, and keys with no effect."""
