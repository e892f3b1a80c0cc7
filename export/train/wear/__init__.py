"""Monitors that sum physical wear from the temperature alone."""
