"""JSON, also on a Python that lacks the json package, as Yocto's python3-core does."""

from __future__ import annotations

from firmware_bridge.typed import Any

try:
    import json
except ImportError:
    from firmware_bridge.compat import plain_json as json  # type: ignore[no-redef]


def dumps(value: Any, compact: bool = False, allow_nan: bool = True) -> str:
    """One line of ASCII; if `compact`, with no spaces. Raises ValueError for a NaN or infinity unless `allow_nan`."""
    return json.dumps(value, separators=(",", ":") if compact else (", ", ": "), allow_nan=allow_nan)


def loads(text: str | bytes) -> Any:
    """The value in this text. Raises ValueError, or RecursionError if it nests without end."""
    return json.loads(text)
