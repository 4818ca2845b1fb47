"""Which BER target and code rate deliver the most data, and how far that is from capacity."""
