"""Calibration of the prices that keep long-run means: the power's, and the interference's."""
