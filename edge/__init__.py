"""What runs on the board. Standard library only."""

from edge.monitor import Monitor
from firmware_bridge.errors import BoardlifeError

__all__ = ["BoardlifeError", "Monitor"]
