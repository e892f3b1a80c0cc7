"""Tells time switched off from a log's ordinary pace."""

from __future__ import annotations

from collections.abc import Iterable

SHORTEST_HOLE_S = 60.0
RECENT = 7  # intervals that show the pace
_HOLE_FACTOR = 10


def is_hole(interval: float, recent: Iterable[float]) -> bool:
    """Whether the log has been regular, and this interval is far longer than its usual one."""
    known = sorted(filter(None, recent))
    if len(known) < 2:
        return False
    usual = known[len(known) // 2]
    alike = sum(usual <= 2 * other <= 4 * usual for other in known)
    return interval > _HOLE_FACTOR * usual and 2 * alike > len(known)
