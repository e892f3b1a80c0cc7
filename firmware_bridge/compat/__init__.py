"""Stand-ins for what a small Python lacks of the standard library, and the advice where there is none."""
