"""Several monitors as one board: a series system, which lasts as long as the first to fail."""

from __future__ import annotations

from collections.abc import Sequence

from edge.events import Event
from edge.outputs.grades import alarms
from edge.pipeline import Pipeline
from firmware_bridge.units import SECONDS


def is_withheld(monitor: Event) -> bool:
    """Whether a monitor has no forecast because something is wrong, and not for want of wear to go by."""
    is_hot = any(kind != "sensor" for kind in alarms(monitor))
    return monitor["rul"] is None and bool(is_hot or monitor.get("contradicts_prior"))


def limiting(monitors: Sequence[Event]) -> str | None:
    """The monitor with the least life left.

    None where none has a forecast, or their units do not compare, or one is withheld: it may be the shortest.
    """
    known = [monitor for monitor in monitors if monitor["rul"] is not None]
    known = [monitor for monitor in known if monitor["rul"] == 0] or known
    kinds = {"s" if monitor["unit"] in SECONDS else monitor["unit"] for monitor in known}
    if not known or (known[0]["rul"] and (len(kinds) > 1 or any(map(is_withheld, monitors)))):
        return None
    return str(min(known, key=lambda monitor: monitor["rul"] * SECONDS.get(monitor["unit"], 1.0))["name"])


def summarise(pipelines: Sequence[Pipeline]) -> Event:
    """The `summary` event of running monitors."""
    return summary_of([pipeline.status() for pipeline in pipelines])


def summary_of(monitors: Sequence[Event]) -> Event:
    """The `summary` event of these statuses, of which there is at least one."""
    name = limiting(monitors)
    first = next((monitor for monitor in monitors if monitor["name"] == name), {})
    return {
        "event": "summary",
        "engine": "+".join(sorted({monitor["engine"] for monitor in monitors})),
        "samples": max(monitor["samples"] for monitor in monitors),
        "gaps": max(monitor["gaps"] for monitor in monitors),
        "limiting": name,
        **{field: first.get(field) for field in ("rul", "rul_low", "rul_high", "unit")},
        "monitors": monitors,
    }
