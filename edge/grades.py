"""A board's grade, by the monitoring convention."""

from __future__ import annotations

from firmware_bridge.typed import Any, NamedTuple
from firmware_bridge.units import SECONDS

OK, WARNING, CRITICAL, UNKNOWN = range(4)
WORDS = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
BY_URGENCY = (OK, UNKNOWN, WARNING, CRITICAL)


def in_unit(span: tuple[float, bool], unit: str) -> float | None:
    """From a number, and whether that is seconds. A duration says nothing of a monitor that counts cycles."""
    number, is_seconds = span
    if not is_seconds:
        return number
    return number / SECONDS[unit] if unit in SECONDS else None


class Thresholds(NamedTuple):
    """For a warning, and for a critical state. A life is a number, and whether that is seconds."""

    hi: tuple[float, float] = (0.8, 1.0)
    life: tuple[tuple[float, bool] | None, ...] = (None, None)

    def lives(self, unit: str) -> list[float | None]:
        """In a monitor's unit."""
        return [in_unit(life, unit) if life else None for life in self.life]


def grade(monitor: dict[str, Any], thresholds: Thresholds) -> int:
    if monitor["method"] == "observed":
        return CRITICAL
    lives = thresholds.lives(monitor["unit"])
    for level, hi, life in zip((CRITICAL, WARNING), thresholds.hi[::-1], lives[::-1]):
        worn = monitor["hi"] is not None and not monitor["provisional"] and monitor["hi"] >= hi
        if worn or (life is not None and monitor["rul"] is not None and monitor["rul"] < life):
            return level
    return WARNING if monitor["degraded"] else UNKNOWN if monitor["hi"] is None else OK


def worst(summary: dict[str, Any], thresholds: Thresholds, stopped: bool) -> tuple[int, dict[str, Any]]:
    """The board's grade, and the monitor that sets it. A stopped monitor's word is stale, but bad news stands."""
    monitor = max(
        summary["monitors"],
        key=lambda own: (BY_URGENCY.index(grade(own, thresholds)), own["name"] == summary["limiting"]),
    )
    level = grade(monitor, thresholds)
    return UNKNOWN if stopped and level == OK else level, monitor
