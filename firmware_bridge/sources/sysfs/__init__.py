"""A Linux board's own sensors."""
