"""A board's grade, by the monitoring convention, and what a person should do about it."""

from __future__ import annotations

from collections.abc import Iterator

from firmware_bridge.typed import Any, NamedTuple
from firmware_bridge.units import SECONDS, format_age

OK, WARNING, CRITICAL, UNKNOWN = range(4)
GRADE_NAMES = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
BY_URGENCY = (OK, UNKNOWN, WARNING, CRITICAL)
ALARM_GRADES = {"cooling": CRITICAL, "throttling": WARNING, "sensor": WARNING}
_SHORT = 0.1  # of a whole life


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


class Assessment(NamedTuple):
    """A grade, and what to do about it."""

    level: int
    advice: str  # what a person should do: a sentence without its full stop
    monitor: dict[str, Any]  # that calls for it


def alarms(monitor: dict[str, Any]) -> list[str]:
    """The kinds that stand. A summary of format 1 has none."""
    return list(monitor.get("alarms", ()))


def life_limits(monitor: dict[str, Any], thresholds: Thresholds) -> list[float | None]:
    """The remaining lives below which it is a warning, and critical, in the monitor's unit.

    Where the user gave none that fits that unit, a forecast from evidence warns in the last tenth of a life: of the one
    expected of a new unit or, with no prior, of this unit's own.
    """
    given = [in_unit(life, monitor["unit"]) if life else None for life in thresholds.life]
    if given != [None, None] or monitor["rul"] is None or monitor["method"] == "prior":
        return given
    return [_SHORT * (monitor.get("expected_life") or monitor["time"] + monitor["rul"]), None]


def is_life_short(monitor: dict[str, Any]) -> bool:
    """Whether its remaining life is a warning by the default thresholds."""
    limit = life_limits(monitor, Thresholds())[0]
    return limit is not None and monitor["rul"] < limit


def contradicts_prior(monitor: dict[str, Any]) -> bool:
    """Whether a settled index is far beyond what the age explains, with no forecast in the prior's place."""
    return bool(monitor.get("contradicts_prior")) and monitor["rul"] is None and not monitor["provisional"]


def _wear(monitor: dict[str, Any], thresholds: Thresholds) -> tuple[int, str]:
    """The grade by the index and the remaining life alone, with the advice if that is not OK."""
    left, lives = monitor["rul"], life_limits(monitor, thresholds)
    for level, hi, life in zip((CRITICAL, WARNING), thresholds.hi[::-1], lives[::-1]):
        worn = monitor["hi"] is not None and not monitor["provisional"] and monitor["hi"] >= hi
        short = life is not None and left is not None and left < life
        if worn or short:
            dated = left and (short or monitor["method"] != "prior")  # a prior knows nothing of a high index
            when = f"within {format_age(left, monitor['unit'])}" if dated else "now"
            return level, f"Replace the part {when}" if level == CRITICAL else f"Plan a replacement {when}"
    return OK, ""


def _findings(monitor: dict[str, Any], thresholds: Thresholds) -> Iterator[tuple[int, str]]:
    """Grades with their advice, in the order to act on. Cooling comes first, since its faults raise the index too."""
    standing, wear = alarms(monitor), _wear(monitor, thresholds)
    if "cooling" in standing:
        yield ALARM_GRADES["cooling"], "Check the fan, heat sink and vents now"
    if monitor["method"] == "observed":
        yield CRITICAL, "Replace the part now"
    if "spares" in standing:
        urgent = monitor.get("spare_blocks") == "urgent"
        yield (CRITICAL, "Replace the flash now") if urgent else (WARNING, "Back up the flash, and plan a replacement")
    if "throttling" in standing:
        yield ALARM_GRADES["throttling"], "Check the cooling and the load"
    if wear[0] == CRITICAL:
        yield wear
    if "sensor" in standing or monitor["degraded"]:
        yield ALARM_GRADES["sensor"], "Check the sensor and its wiring"
    if wear[0] == WARNING:
        yield wear
    if contradicts_prior(monitor):
        yield WARNING, "Inspect the board, which is more worn than its age explains"
    if monitor.get("unreported"):
        yield UNKNOWN, "Do not rely on this monitor here"
    yield (UNKNOWN, "Check that readings arrive") if monitor["hi"] is None else (OK, "Nothing to do")


def assess(monitor: dict[str, Any], thresholds: Thresholds) -> Assessment:
    """The worst grade that a monitor's status earns, and the first thing to do."""
    levels, advice = zip(*_findings(monitor, thresholds))
    return Assessment(max(levels, key=BY_URGENCY.index), advice[0], monitor)


def worst(summary: dict[str, Any], thresholds: Thresholds, stopped: bool) -> Assessment:
    """The assessment of the monitor that sets the board's grade.

    Once it has `stopped`, only a bad grade still holds. A flash monitor with nothing to go by yields to any other.
    """
    informed = [own for own in summary["monitors"] if alarms(own) or not own.get("unreported")]
    found = max(
        (assess(monitor, thresholds) for monitor in informed or summary["monitors"]),
        key=lambda own: (
            BY_URGENCY.index(own.level),
            bool(alarms(own.monitor)),
            own.monitor.get("learning") is not None,  # an OK must say what is not watched yet
            own.monitor["name"] == summary["limiting"],
        ),
    )
    if stopped and found.level in (OK, UNKNOWN):
        return Assessment(UNKNOWN, "Restart the monitor", found.monitor)
    return found
