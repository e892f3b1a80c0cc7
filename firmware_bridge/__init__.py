"""Where readings come from: logs, sysfs and serial ports. Standard library and pyserial only."""

from firmware_bridge.errors import BoardlifeError

__all__ = ["BoardlifeError"]
