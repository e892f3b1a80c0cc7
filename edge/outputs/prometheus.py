"""The monitors as a textfile for Prometheus's node_exporter."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence

from edge.events import Event
from edge.outputs.grades import ALARM_GRADES, alarms, contradicts_prior, is_life_short
from edge.pipeline import Pipeline
from edge.state.slots import replace_file
from firmware_bridge.errors import file_error
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import SECONDS

_FIRST_WAIT_S, _LONGEST_WAIT_S = 1.0, 60.0
_METRICS = {  # by name, less the prefix
    "health_index_ratio": "From 0, new, to 1, the end of life.",
    "index_provisional": "1 while the index is too young to act on.",
    "learning_remaining_seconds": "Operating time until the healthy reference is learned; 0 once it is.",
    "end_of_life": "1 once the index has reached its limit.",
    "degraded": "1 while a sensor has failed.",
    "alarm": "1 while an alarm of this kind stands.",
    "life_short": "1 while a forecast from evidence leaves under a tenth of a life.",
    "contradicts_prior": "1 while the index is far beyond what the age explains, with no forecast.",
    "age_seconds": "Operating time.",
    "remaining_life_seconds": "The forecast, and the ends of its interval.",
    "age": "As age_seconds, where age is not time.",
    "remaining_life": "As remaining_life_seconds, where age is not time.",
    "forecast_info": "The method of the standing forecast.",
    "drift_celsius": "How much hotter the board runs than a healthy one.",
    "damage_ratio": "The share of a life that a mechanism has used.",
    "samples_total": "Samples since new.",
    "gaps_total": "Samples with a reading missing, since new.",
}
Series = tuple[str, dict[str, str], "float | None"]


def _series(monitor: Event) -> Iterator[Series]:
    factor = SECONDS.get(monitor["unit"])
    suffix, unit = ("_seconds", {}) if factor else ("", {"unit": monitor["unit"]})
    yield "health_index_ratio", {}, monitor["hi"]
    yield "index_provisional", {}, monitor["provisional"]
    if "learning" in monitor:
        yield "learning_remaining_seconds", {}, monitor["learning"] or 0
    yield "end_of_life", {}, monitor["method"] == "observed"
    yield "degraded", {}, monitor["degraded"]
    for kind in [*ALARM_GRADES, *["spares"] * ("spare_blocks" in monitor)]:
        yield "alarm", {"kind": kind}, kind in alarms(monitor)
    yield "life_short", {}, is_life_short(monitor)
    yield "contradicts_prior", {}, contradicts_prior(monitor)
    yield f"age{suffix}", unit, monitor["time"] * (factor or 1)
    for bound, field in (("low", "rul_low"), ("middle", "rul"), ("high", "rul_high")):
        yield f"remaining_life{suffix}", {"bound": bound, **unit}, monitor[field] and monitor[field] * (factor or 1)
    yield "forecast_info", {"method": monitor["method"]}, 1
    yield "drift_celsius", {}, monitor.get("drift")
    for mechanism in monitor.get("mechanisms", ()):
        yield "damage_ratio", {"mechanism": mechanism["name"]}, mechanism["damage"]
    yield "samples_total", {}, monitor["samples"]
    yield "gaps_total", {}, monitor["gaps"]


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def metrics(monitors: Sequence[Event]) -> str:
    """Monitors' statuses in the text exposition format. What is not known has no series."""
    rows: dict[str, list[str]] = {name: [] for name in _METRICS}
    for monitor in monitors:
        for name, labels, value in _series(monitor):
            if value is not None:
                pairs = ",".join(
                    f"{key}={_quoted(text)}" for key, text in {"monitor": monitor["name"], **labels}.items()
                )
                rows[name].append(f"boardlife_{name}{{{pairs}}} {value:.15g}\n")
    return "".join(
        f"# HELP boardlife_{name} {_METRICS[name]}\n"
        f"# TYPE boardlife_{name} {'counter' if name.endswith('_total') else 'gauge'}\n" + "".join(lines)
        for name, lines in rows.items()
        if lines
    )


class Textfile:
    """Keeps the file of `--prom` up to date. A failure only warns."""

    def __init__(self, path: str, pipelines: Sequence[Pipeline], warn: Warn) -> None:
        self._path, self._pipelines, self._warn = path, pipelines, warn
        self._wait_s, self._due, self._failing = _FIRST_WAIT_S, 0.0, False
        if not path.endswith(".prom"):
            warn(f"{path}: node_exporter reads only files whose names end in .prom")

    def after_sample(self, events: Sequence[Event]) -> None:
        if events or time.monotonic() >= self._due:
            self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)
            self._due = time.monotonic() + self._wait_s
            self._write()

    def close(self) -> None:
        self._write()

    def _write(self) -> None:
        text = metrics([pipeline.status() for pipeline in self._pipelines])
        try:
            replace_file(self._path, text.encode(errors="replace"), durable=False, public=True)
            self._failing = False
        except OSError as error:
            if not self._failing:
                self._warn(f"{file_error(self._path, 'write the metrics', error)}; monitoring goes on")
            self._failing = True
