"""The SimPy model that steps the slots."""
