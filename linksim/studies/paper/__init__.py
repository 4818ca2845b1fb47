"""The paper's figures, and its claims put to the test."""
