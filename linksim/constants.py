"""Numbers that several packages need. Pass them to kernels, whose cache does not watch this file."""

# Rounding must not count as a collision where a limit binds, nor cost bits where a threshold is just met.
SLACK = 1e-9
COLLISION_SLACK = 1 + SLACK

# The least μP·Pt. At a price of zero, a faded cross-link draws unbounded power.
PRICE_FLOOR = 0.01
