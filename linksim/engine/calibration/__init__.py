"""One calibration of a scenario's prices: the work, and the key under which its result is kept."""
