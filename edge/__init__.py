"""What runs on the board. Standard library only."""

from firmware_bridge.errors import BoardlifeError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.monitor import Monitor
else:

    def __getattr__(name):
        """`Monitor` is imported on first use, so that the commands start, and can say why, on a Python too small."""
        if name != "Monitor":
            raise AttributeError(f"module 'edge' has no attribute {name!r}")
        from edge.monitor import Monitor

        return Monitor


__all__ = ["BoardlifeError", "Monitor"]
