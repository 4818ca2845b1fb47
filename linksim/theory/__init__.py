"""What the analysis predicts. Imports no simulator code."""
