"""Reads and checks the bundle format."""
