"""Engines run a bundle's program. The Python engine defines the results."""
