"""Whether the paper's BER bound keeps its target, and what its caution costs."""
