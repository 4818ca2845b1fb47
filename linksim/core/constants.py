"""Numbers that several packages need."""

# Rounding must not count as a collision where a limit binds, nor cost bits where a threshold is just met.
SLACK = 1e-9
COLLISION_SLACK = 1 + SLACK

# The least μP·Pt. At a price of zero, a faded cross-link draws unbounded power.
PRICE_FLOOR = 0.01

# Bits per symbol: the constellations that can be sent, and those that a scenario uses by default.
CONSTELLATIONS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10)
DEFAULT_CONSTELLATIONS = (2, 4, 6, 8, 10)
