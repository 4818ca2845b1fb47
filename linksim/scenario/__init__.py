"""What to simulate: the typed model, units, events, sweeps, traces, and their readers."""
