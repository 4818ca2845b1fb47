"""Builds the parts of a slot from the scenario. The parts themselves never see it."""
