"""Reads healthy logs, and finds in them the temperature, what heats the chip, and its trip points."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from edge.learn import names, rules
from edge.learn.rules import POSSIBLE_C
from export.arrays import Array
from export.datasets.timed_rows import MAX_ROWS, drop_impossible, find_temperature, read_rows
from export.train.thermal.selection import is_throttled, select_inputs, why_unfit
from export.train.thermal.series import Series, hold, join_logs
from firmware_bridge import units
from firmware_bridge.columns import Column, find_column, key, labels, match_column, names_counter, names_temperature
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.source import Warn

MAX_INPUTS = 32
_TRIPS = names.TRIP_THROTTLE, names.TRIP_CRITICAL


@dataclass(frozen=True)
class Roles:
    """The columns that the user names; empty where they are to be found."""

    temp: str = ""
    inputs: tuple[str, ...] = ()
    ambient: str = ""


@dataclass(frozen=True)
class Healthy:
    series: Series
    columns: list[Column]  # the temperature, then the inputs
    holds: list[float]  # for each input, the seconds for which a reading may stand
    time_column: str
    left: dict[str, str]  # the columns that are no inputs, and why
    watched: dict[str, tuple[Column, Array]]  # "load", "frequency" and "throttled", by the series' rows; NaN for gaps
    trip_throttle: float | None
    trip_critical: float | None


@dataclass
class _Plan:
    """The part of each column, as the first log's header gives it."""

    temp: Column
    ambient: list[Column]  # one or none
    named: list[Column]
    time_column: str
    candidates: list[Column] = field(default_factory=list)
    watched: dict[str, Column] = field(default_factory=dict)
    trips: dict[str, Column] = field(default_factory=dict)
    left: dict[str, str] = field(default_factory=dict)


def _plan(log: Log, roles: Roles, warn: Warn) -> _Plan:
    columns, numeric = log.columns, [i for i in log.value_columns() if log.table.is_numeric(i)]
    label = labels(columns)

    def column(i: int, warm: bool = False) -> Column:
        unit = units.CELSIUS if warm or units.is_temperature(columns[i].unit) else columns[i].unit
        return Column(label[i], unit, label[i])

    trips = [i for i in numeric if key(columns[i].name) in _TRIPS]
    if roles.ambient:
        ambient = [find_column(columns, roles.ambient, log.name)]
    else:
        ambient = [i for i in numeric if names.names_ambient(columns[i])][:1]
    temp = find_temperature(log, roles.temp, [i for i in numeric if i not in ambient + trips])
    named = list(dict.fromkeys(find_column(columns, name, log.name) for name in roles.inputs))
    if temp in named or (roles.ambient and temp in ambient):
        raise BoardlifeError(f"{log.name}: {columns[temp].name} is the temperature, so it cannot be an input too")
    ambient = [i for i in ambient if i != temp]
    named = [i for i in named if i not in ambient]
    if len(named) > MAX_INPUTS:
        raise BoardlifeError(f"{log.name}: {len(named)} inputs are too many: name up to {MAX_INPUTS} with --input")
    for i in named:
        if names.why_no_cause(columns[i]) == names.FAN:
            warn(f"{log.name}: the input {label[i]} looks like a fan: if it follows the temperature, it hides drift")
        elif names_temperature(columns[i]):
            warn(f"{log.name}: the input {label[i]} may be a temperature: if wear heats it, it hides drift")

    time_column = columns[log.timeline.columns[0]].name if log.timeline else ""
    plan = _Plan(column(temp, True), [column(i, True) for i in ambient], [column(i) for i in named], time_column)
    plan.trips = {key(columns[i].name): column(i, True) for i in trips}
    others = [i for i in numeric if i not in (temp, *ambient, *trips)]
    for i in others if not roles.inputs else ():
        counter = log.table.layout.header and names_counter(columns[i])
        if reason := "a counter" if counter else names.why_no_cause(columns[i]):
            plan.left[label[i]] = reason
        else:
            plan.candidates.append(column(i))

    plan.watched = rules.watched_columns([column(i) for i in others], plan.named)
    return plan


@dataclass
class _Readings:
    """All the logs end to end."""

    lengths: list[int]
    clock: Array  # dt and restart
    values: dict[Column, Array]
    faults: dict[Column, list[str]]  # warnings that matter only if the column is used

    def join(self, plan: _Plan, inputs: Sequence[Column], where: str) -> tuple[Series, list[float], Array]:
        rows = np.column_stack([self.clock, *(self.values[c] for c in (plan.temp, *inputs, *plan.ambient))])
        return join_logs(rows, self.lengths, bool(plan.ambient), where)


def _read(paths: Sequence[str], roles: Roles, options: LogOptions, warn: Warn) -> tuple[_Plan, _Readings]:
    """A column that the user did not ask for may be missing from a later log."""
    logs: list[Array] = []
    for path in paths:
        with closing(Log(path, options, warn)) as log:
            if not logs:
                plan = _plan(log, roles, warn)
                needed = [plan.temp, *plan.named, *plan.ambient]
                columns = list(dict.fromkeys([*needed, *plan.candidates, *plan.watched.values(), *plan.trips.values()]))
                faults: dict[Column, list[str]] = {column: [] for column in columns}
            present = [c for c in columns if c in needed or len(match_column(log.columns, c.name)) == 1]
            rows = read_rows(log, present, MAX_ROWS - sum(map(len, logs)))
            for column, readings in zip(present, rows[:, 2:].T):
                if column in needed or not (column in plan.trips.values() or np.isnan(readings).all()):
                    drop_impossible(readings, column, log.name, faults[column].append, reaches=names.usual_top(column))
            logs.append(np.full((len(rows), 2 + len(columns)), np.nan))
            logs[-1][:, [0, 1, *(2 + columns.index(column) for column in present)]] = rows
    table = np.vstack(logs)
    return plan, _Readings(list(map(len, logs)), table[:, :2], dict(zip(columns, table[:, 2:].T)), faults)


def _trip(plan: _Plan, readings: _Readings, name: str) -> float | None:
    """A trip point that is switched off reads as zero, or as a temperature that no chip has."""
    values = readings.values[plan.trips[name]] if name in plan.trips else np.zeros(0)
    values = values[(values > 0) & (values < POSSIBLE_C[1])]
    return float(np.median(values)) if len(values) else None


def _choose_inputs(plan: _Plan, readings: _Readings, where: str) -> dict[str, str]:
    """The candidates that are left out, and why."""
    temp, left = readings.values[plan.temp], {}
    load, flag = (
        readings.values[plan.watched[part]] if part in plan.watched else None for part in ("load", "throttled")
    )
    trip = _trip(plan, readings, names.TRIP_THROTTLE)
    throttled = (flag is not None and (flag > 0).any()) or (trip is not None and (temp >= trip).any())
    for column in plan.candidates:
        values = readings.values[column]
        latest, stale, _ = hold(values, readings.clock[:, 0])
        values = np.where(stale, np.nan, values[latest])  # a logger may read each sensor on a row of its own
        if reason := why_unfit(column, values, temp):
            left[column.name] = reason
        elif stale.mean() > 0.5:
            left[column.name] = "mostly empty"
        elif names.names_frequency(column) and (throttled or is_throttled(values, load, temp)):
            left[column.name] = "throttled"
    if fit := [column for column in plan.candidates if column.name not in left]:
        reasons = select_inputs(readings.join(plan, fit, where)[0], fit, MAX_INPUTS)
        left |= {fit[i].name: reason for i, reason in reasons.items()}
    return left


def read_healthy(paths: Sequence[str], roles: Roles, options: LogOptions, warn: Warn) -> Healthy:
    """The logs, with the inputs that `roles` names or else those that heat the chip. There may be none.

    Raises BoardlifeError if they are too short, or if the temperature never changes.
    """
    (plan, readings), where = _read(paths, roles, options, warn), ", ".join(paths)
    series = readings.join(plan, plan.named, where)[0]
    if np.nanmin(series.temp) == np.nanmax(series.temp):
        raise BoardlifeError(
            f"{where}: {plan.temp.name} is constant at {np.nanmin(series.temp):g}, as a stuck sensor would be: "
            "check it, or name another with --temp"
        )
    left = _choose_inputs(plan, readings, where) | plan.left
    for column, values in zip(plan.named, series.inputs.T):
        if np.ptp(values) == 0:
            warn(f"{where}: {column.name} is constant at {values[0]:g}: left out of the model")
            left[column.name] = "constant"
    inputs = [column for column in plan.named + plan.candidates if column.name not in left]
    series, holds, kept = readings.join(plan, inputs, where)
    columns = [plan.temp, *inputs, *plan.ambient]
    for column in columns:
        for fault in readings.faults[column]:
            warn(fault)
    watched = {part: (column, readings.values[column][kept]) for part, column in plan.watched.items()}
    watched = {part: pair for part, pair in watched.items() if not np.isnan(pair[1]).all()}
    trips = (_trip(plan, readings, name) for name in _TRIPS)
    return Healthy(replace(series, heating=not plan.named), columns, holds, plan.time_column, left, watched, *trips)
