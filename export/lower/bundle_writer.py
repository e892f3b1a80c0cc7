"""Writes a bundle. The board does so too, so the work is done in `edge`."""

from edge.bundle.writer import serialise
from edge.seal import seal

__all__ = ["seal", "serialise"]
