"""Puts a monitor on a board as a service: its files, its user, and its unit or init script."""
