"""The `chance` policy: the best allocation that collides with probability ε."""
