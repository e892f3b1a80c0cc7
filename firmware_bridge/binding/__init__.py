"""The CPython extension around the C core, which edge/engines/native.py uses."""
