"""The paper's figures and the two validation studies."""
