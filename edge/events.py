"""What a monitor reports."""

from firmware_bridge.typed import Any

Event = dict[str, Any]  # as `run --json` prints it: a forecast, an alarm, a warning, an end of life or a summary
