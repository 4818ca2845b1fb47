"""Real symbols, sent through the channel and noise and decided at the receiver."""
