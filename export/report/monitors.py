"""What a report tells of each monitor, from a state folder, a trace or a bundle."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edge.bundle.reader import DAMAGE, Bundle, MonitorSpec, load_bundle
from edge.errors import FormatError
from edge.forecast.drift import DriftForecaster, DriftHistory, is_forecast_by_drift
from edge.forecast.forecaster import Forecaster
from edge.forecast.trigger import Trigger
from edge.health.alarms import COOLING, KINDS, THROTTLING
from edge.health.indicator import RECOVERY_SAMPLES
from edge.health.withholding import withhold_if_unfounded
from edge.ops.fixed_point import ONE
from edge.pipeline import Pipeline
from edge.resume.migration import saved_trigger
from edge.state.checkpoint import Checkpoint, Json, invalid
from edge.state.journal import Journal
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.source import ScaledColumn, Warn

_POINTS = 600
_UNTRAINED = MonitorSpec("", "", 1e3, 1, 0, 0, ONE // 10, 0, 0, 0.9, 1.645)
_UNTRAINED_PATIENCE = 300_000  # ticks: five minutes, the least that any monitor waits
_ALARM, _FAILED = "_alarm", "_failed"
_OWN = ("hi", "provisional", "measured", "reference", "drift", "value", "prediction")


@dataclass
class MonitorReport:
    """All that the page shows of one monitor."""

    status: Json  # as in a summary
    course: list[tuple[float, float]] = field(default_factory=list)  # age and index
    journal: Journal = field(default_factory=Journal)
    model: dict[str, str] = field(default_factory=dict)


def _errors(max_error: float, notes: dict[str, str], wear: bool) -> dict[str, str]:
    against = "of the damage" if wear else "in the output's unit"
    return notes | {"fixed-point error": f"{max_error:.2g} {against}, measured"}


def _history(state: Json) -> list[tuple[int, int]]:
    """Ages and indices. The drift's history outlasts a cool season, which the trigger's takes for a new start."""
    drift = DriftHistory()
    if "drift" in state:
        drift.restore(state["drift"])
    points = [(age, min(max(level, 0), ONE)) for age, level, _ in drift.points]
    return points or saved_trigger(state).history.up_to(state["clock"]["age"], 0)[:-1]


def from_state(saved: Checkpoint, folder: str) -> list[MonitorReport]:
    """A report for each monitor of a saved state. Raises BoardlifeError, naming `folder`, if it is invalid."""
    reports, entries = [], {entry.name: entry for entry in saved.entries}
    try:
        for status in saved.summary["monitors"]:
            entry = entries[status["name"]]
            metadata, points = entry.notes["metadata"], [] if "reset" in entry.notes else _history(entry.state)
            course = [(age / metadata["ticks"], hi / ONE) for age, hi in points]
            course += [(status["time"], status["hi"])] * (status["hi"] is not None and not status["provisional"])
            model = _errors(metadata["max_error"], metadata["error"], bool(metadata["laws"]))
            reports.append(MonitorReport(status, course, Journal(entry.notes["journal"]), model))
    except (FormatError, LookupError, TypeError) as error:
        raise invalid(folder, error) from None
    return reports


def from_bundle(path: str) -> MonitorReport:
    """The report of a part that is new. Raises BoardlifeError."""
    bundle, name = load_bundle(path), Path(path).stem
    status = Pipeline(bundle, path, "python").status() if bundle.spec else {"name": name}
    channels = {
        "trained on": "; ".join(f"{c.name} {c.trained[0]:g} to {c.trained[1]:g} {c.unit}" for c in bundle.channels)
    }
    return MonitorReport(status, model=_errors(bundle.max_error, bundle.info | channels, bool(bundle.wear)))


class _TraceReplay:
    """One monitor's columns of a trace. A trace holds no forecasts, so they are made again."""

    def __init__(self, name: str, columns: dict[str, int], bundle: Bundle | None) -> None:
        self._name, self._columns, self._bundle = name, columns, bundle
        others = [own for own in columns if own not in _OWN and not own.endswith((_ALARM, _FAILED))]
        self._wear = others if "measured" in columns and "reference" not in columns else []
        self._spec = bundle.spec if bundle and bundle.spec else _UNTRAINED._replace(unit="s" * ("measured" in columns))
        trigger = Trigger(self._spec.step)
        self._forecaster = (
            DriftForecaster(bundle, self._spec, trigger, self._drift)
            if bundle and is_forecast_by_drift(bundle)
            else Forecaster(bundle or Bundle({}, (), (), 0, (), 0.0), self._spec, trigger)
        )
        self._report, self._stride = MonitorReport({}), 1
        self._last: dict[str, float | None] = {}
        self._age = self._rows = self._gaps = 0
        self._last_reading_at = self._recovery_left = (
            0  # the age of the last reading, and the readings that a silence needs to end
        )
        self._alarms: list[str] = []

    def _flagged(self) -> list[str]:
        return [name.removesuffix(_FAILED) for name, value in self._last.items() if name.endswith(_FAILED) and value]

    def _failed_sensors(self) -> list[str]:
        silent = self._bundle.channels[0].name if self._bundle else "the reading"
        return self._flagged() or [silent] * bool(self._recovery_left)

    def _drift(self) -> float | None:
        return None if self._flagged() else self._last.get("drift")

    def _follow_alarms(self, is_gap: bool) -> None:
        """No column holds a silence, so that is timed again."""
        if not is_gap:
            self._last_reading_at, self._recovery_left = self._age, max(self._recovery_left - 1, 0)
        elif self._age - self._last_reading_at >= (self._spec.patience if self._bundle else _UNTRAINED_PATIENCE):
            self._recovery_left = RECOVERY_SAMPLES * bool(self._spec.unit)
        stand = self._last.get(COOLING + _ALARM), self._last.get(THROTTLING + _ALARM), self._failed_sensors()
        before, self._alarms = self._alarms, [kind for kind, stands in zip(KINDS, stand) if stands]
        for kind in sorted({*before} ^ {*self._alarms}):
            state = "cleared" if kind in before else "raised"
            event = {"event": "alarm", "kind": kind, "state": state, "message": f"the {kind} alarm was {state}"}
            self._report.journal.note([event | {"time": self._age / self._spec.ticks_per_unit}])

    def take(self, time: float, cells: Sequence[float | None]) -> None:
        self._last = own = {name: cells[i] for name, i in self._columns.items()}
        self._age, self._rows = max(self._age, round(time * self._spec.ticks_per_unit)), self._rows + 1
        is_gap = own.get("measured", own.get("value", 0)) is None
        self._gaps += is_gap
        self._follow_alarms(is_gap)
        if own["hi"] is None or own["provisional"]:
            return
        if self._rows % self._stride == 0:
            self._report.course.append((time, own["hi"]))
            if len(self._report.course) > _POINTS:
                del self._report.course[1::2]
                self._stride *= 2
        hi = min(max(round(own["hi"] * ONE), 0), ONE)
        triggered = self._forecaster.trigger.update(self._age, hi)
        if triggered and self._forecaster.on_trigger(triggered, self._age, hi) not in ("", "end"):
            self._report.journal.note([{"event": "forecast", **self._status()}])

    def _status(self) -> Json:
        hi, forecaster = self._last.get("hi"), self._forecaster
        life, eol, method, reason, _, contradicted = withhold_if_unfounded(
            forecaster.estimate(self._age),
            self._alarms,
            None if hi is None or self._last["provisional"] else round(hi * ONE),
            forecaster.lived(self._age),
            self._bundle.wander if self._bundle else None,
        )
        ticks, own = self._spec.ticks_per_unit, self._last
        ends = dict(zip(("rul_low", "rul", "rul_high"), [end / ticks for end in life] if life else [None] * 3))
        damages = {name: own.get(name) or 0.0 for name in self._wear}
        status: dict[str, Any] = {"name": self._name, "time": self._age / ticks, "unit": self._spec.unit, **ends}
        status |= {
            "hi": own.get("hi"),
            "drift": own.get("drift"),
            "provisional": bool(own.get("provisional")),
            "coverage": 0,
        }
        status |= {"eol": eol and eol / ticks, "method": method, "reason": reason, "interval": self._spec.level}
        mechanisms = [
            {"name": name, "damage": own, "share": own / (sum(damages.values()) or 1)} for name, own in damages.items()
        ]
        failed, table = self._failed_sensors(), self._bundle and self._bundle.prior
        status |= {"alarms": self._alarms, "failed_sensors": failed, "degraded": bool(failed)}
        status |= {"contradicts_prior": contradicted, "expected_life": table.middle[0] / ticks if table else None}
        return status | {"samples": self._rows, "gaps": self._gaps, "mechanisms": mechanisms}

    def finish(self) -> MonitorReport:
        report, bundle = self._report, self._bundle
        report.status = self._status()
        if report.course and report.course[-1][0] < report.status["time"] and report.status["hi"] is not None:
            report.course.append((report.status["time"], report.status["hi"]))
        own = bundle and not any(output.role == DAMAGE for output in bundle.outputs)
        report.model = _errors(bundle.max_error, bundle.info, bool(bundle.wear)) if bundle else {}
        report.model["forecasts"] = "made again from the trace, by " + (
            "the bundle's forecaster" if own else "the trend alone"
        )
        return report


def from_trace(path: str, bundles: Sequence[str], warn: Warn) -> list[MonitorReport]:
    """A report for each monitor of a trace. Raises BoardlifeError for another kind of file.

    Given their bundles, the monitors have their own units and forecasters.
    """
    known = {Path(own).stem: load_bundle(own) for own in bundles}
    with closing(Log(path, LogOptions(likely_time="time"), warn)) as log:
        monitors: dict[str, dict[str, int]] = {}
        values = [i for i in range(len(log.columns)) if log.timeline and i not in log.timeline.columns]
        for i, column in enumerate(log.columns):
            name, _, own = column.header.removeprefix("'").rpartition(".")
            if i in values:
                monitors.setdefault(name or next(iter(known), Path(path).stem), {})[own.lower()] = values.index(i)
        monitors = {name: own for name, own in monitors.items() if {"hi", "provisional"} <= own.keys()}
        if not monitors:
            raise BoardlifeError(f"{path}: not a trace: give a state folder, a bundle, or a file of `run --trace`")
        replays = [_TraceReplay(name, columns, known.get(name)) for name, columns in monitors.items()]
        for time, cells in log.samples([ScaledColumn(i) for i in values]):
            for replay in replays:
                replay.take(time, cells)
    return [replay.finish() for replay in replays]
