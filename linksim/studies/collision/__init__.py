"""How often each policy really collides, and what its caution costs."""
