"""Monitors of one value that degrades to a limit."""
