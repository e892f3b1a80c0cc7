"""Reads runs to failure under thermal cycling: temperature, stress sensors, and the percentage delaminated."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from export.arrays import Array
from export.datasets.curves import expand_folders
from export.datasets.timed_rows import MAX_ROWS, drop_impossible, find_temperature, read_rows
from firmware_bridge import units
from firmware_bridge.columns import (
    Column,
    find_column,
    key,
    labels,
    list_names,
    names_counter,
    names_temperature,
    names_time,
)
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.source import Warn

MIN_RUNS, MAX_SENSORS = 4, 16


@dataclass(frozen=True)
class RunColumns:
    """As the user names them; empty where they are to be found."""

    temp: str = ""
    stresses: tuple[str, ...] = ()
    delamination: str = ""


@dataclass(frozen=True)
class Run:
    name: str
    ages: Array  # seconds
    readings: Array  # the temperature, then the sensors; NaN for gaps
    percent: Array  # between inspections, on a line; after the last, NaN


@dataclass(frozen=True)
class Runs:
    runs: list[Run]
    columns: list[Column]  # of the readings
    time_column: str


def _choose(log: Log, named: RunColumns) -> list[int]:
    columns, numeric = log.columns, log.value_columns()
    temp = find_temperature(log, named.temp, numeric)
    labelled = [i for i in numeric if key(columns[i].name).startswith("delam")]
    if named.delamination or len(labelled) != 1:
        labelled = [
            find_column(columns, named.delamination or "delamination", log.name, ": name it with --delamination")
        ]
    sensors = [find_column(columns, name, log.name) for name in named.stresses]
    if not sensors:
        others = [i for i in numeric if i not in (temp, *labelled) and log.table.is_numeric(i)]
        sensors = [
            i
            for i in others
            if re.match(r"s\d|stress|sensor|sigma", key(columns[i].name)) or columns[i].unit.endswith("Pa")
        ]
        sensors = sensors or [
            i for i in others if not any(test(columns[i]) for test in (names_time, names_counter, names_temperature))
        ]
        sensors.sort(key=lambda i: key(columns[i].name))
    chosen = [temp, *sensors, *labelled]
    if not 0 < len(sensors) <= MAX_SENSORS or len(set(chosen)) < len(chosen):
        raise BoardlifeError(f"{log.name}: name 1 to {MAX_SENSORS} sensors with --stress; it has {list_names(columns)}")
    return chosen


def _run(log: Log, columns: Sequence[Column], room: int, warn: Warn) -> Run:
    rows = read_rows(log, columns, room)
    for column, readings in zip(columns[:-1], rows[:, 2:].T):
        if column.unit == units.CELSIUS or not np.isnan(readings).all():  # a dead sensor is reported later
            drop_impossible(readings, column, log.name, warn, signed=True)
    ages, percent = np.cumsum(rows[:, 0]), rows[:, -1]
    inspected = ~np.isnan(percent)
    if inspected.sum() < 2 or percent[inspected].min() < -5 or percent[inspected].max() > 105:
        raise BoardlifeError(f"{log.name}: {columns[-1].name} must be a percentage, given in two rows or more")
    return Run(log.name, ages, rows[:, 2:-1], np.interp(ages, ages[inspected], percent[inspected], right=np.nan))


def read_runs(paths: Sequence[str], named: RunColumns, options: LogOptions, warn: Warn) -> Runs:
    """The runs in these files and folders. Raises BoardlifeError if there are too few."""
    files, columns, time_column = expand_folders(paths), list[Column](), ""
    if len(files) < MIN_RUNS:
        raise BoardlifeError(
            f"only {len(files)} runs: it takes {MIN_RUNS} or more, so that each can be checked by others"
        )
    runs: list[Run] = []
    for path in files:
        with closing(Log(path, options, warn)) as log:
            if not columns:
                chosen, names = _choose(log, named), labels(log.columns)
                columns = [
                    Column(names[i], log.columns[i].unit if i != chosen[0] else units.CELSIUS, names[i]) for i in chosen
                ]
                time_column = log.columns[log.timeline.columns[0]].name if log.timeline else ""
            runs.append(_run(log, columns, MAX_ROWS - sum(len(run.ages) for run in runs), warn))
    return Runs(runs, columns[:-1], time_column)
