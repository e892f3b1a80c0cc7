"""Reads degradation curves: with a row a reading, a column a unit, or a file a unit."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from edge.health.clock import Clock
from export.arrays import Array
from firmware_bridge import units
from firmware_bridge.columns import Column, find_column, key, labels, list_names, match_column, names_time
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.logs.timeline import NONE
from firmware_bridge.sources.pauses import SHORTEST_HOLE_S
from firmware_bridge.sources.source import Warn

_DISTINCT = 0.7  # of one unit's times
_ROW_NUMBER = re.compile(r"#|index|row|scan|unnamed\d*")


@dataclass(frozen=True)
class Curve:
    """One unit's readings against its age."""

    name: str
    ages: Array  # in order
    values: Array


@dataclass(frozen=True)
class CurveTable:
    """All the units' curves, in common units."""

    name: str
    curves: list[Curve]
    time: Column  # with the unit of the ages
    value: Column  # with the unit of the values
    conversion: tuple[float, float]  # the gain and offset that took the file's values to that unit


def _ages(stamps: Array) -> Array:
    """As the board would count them."""
    clock, ages = Clock(round(SHORTEST_HOLE_S * 1e6)), []
    for stamp in stamps.tolist():
        clock.advance(round(stamp * 1e6), stamped=True)
        ages.append(clock.age / 1e6)
    return np.array(ages)


def _stored_unit(column: Column) -> str:
    return units.CELSIUS if units.is_temperature(column.unit) else column.unit


class CurveCollector:
    """Collects readings by unit, from one table or several."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self._points: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self._names: dict[str, str] = {}
        self._first: tuple[Log, Column, Column] | None = None  # with its time and its value

    def _scalings(self, log: Log, column: int, name: str) -> tuple[float, float, float]:
        """The gain of the time, and the gain and offset of the value, into the first table's units."""
        if not log.timeline or column in log.timeline.columns:
            raise BoardlifeError(f"{log.name}: the time and the value must be two different columns: name each")
        own, clock = log.columns[column], log.columns[log.timeline.columns[0]]
        self._first = self._first or (log, clock._replace(unit=log.time_unit), own._replace(name=name))
        first, time, value = self._first
        times, values = units.conversion(log.time_unit, time.unit), units.conversion(own.unit, _stored_unit(value))
        if times is None or values is None or log.stamped != first.stamped:
            raise BoardlifeError(f"{log.name}: its time or {own.header} is not of the kind first read: make them alike")
        return times[0], *values

    def _add(self, unit: str, time: float, value: float) -> None:
        unit = unit.removesuffix(".0") if unit.removesuffix(".0").isdigit() else unit
        self._points[self._names.setdefault(unit.casefold(), unit)].append((time, value))

    def add_rows(self, log: Log, unit: int, value: int) -> None:
        """A table that names the unit in each row."""
        time_gain, gain, offset = self._scalings(log, value, log.columns[value].name)
        if unit == value or (log.timeline and unit in log.timeline.columns):
            raise BoardlifeError(f"{log.name}: the unit, time and value must be three different columns: name each")
        for line, time, cells in log.timed_rows():
            if not (name := " ".join(cells[unit].split())):
                log.table.skip(line, cells, "no unit named")
            elif (reading := log.table.reading(cells[value], value, line)) is not None:
                self._add(name, time * time_gain, reading * gain + offset)

    def add_columns(self, log: Log, columns: dict[int, str], name: str) -> None:
        """A table in which each of these columns is the unit so named. One that ends early is no fault."""
        scalings = {column: self._scalings(log, column, name) for column in columns}
        times = []
        for line, time, cells in log.timed_rows():
            times.append(time)
            for column, (time_gain, gain, offset) in scalings.items():
                if cells[column].strip() and (reading := log.table.reading(cells[column], column, line)) is not None:
                    self._add(columns[column], time * time_gain, reading * gain + offset)
        if len(set(times)) < _DISTINCT * len(times) or (np.diff(times) < 0).sum() in range(1, len(times) // 2):
            raise BoardlifeError(f"{log.name}: its times repeat or start again, as of several units: give --unit")

    def finish(self, where: str) -> CurveTable:
        """The curves, sorted by name and age. Raises BoardlifeError, beginning with `where`, if none is usable."""
        assert self._first
        (log, time, value), curves = self._first, []
        for name in sorted(self._points, key=lambda name: (len(name), name)):
            times, values = np.array(sorted(self._points[name], key=lambda point: point[0])).T
            if times[0] < 0 and not log.stamped:
                raise BoardlifeError(f"{where}: unit {name} has the time {times[0]:g}: time is age, which starts at 0")
            if len(np.unique(times)) < _DISTINCT * len(times):
                self._warn(f"{where}: unit {name} has several readings at the same times: do units share this name?")
            curves.append(Curve(name, _ages(times) if log.stamped else times, values))
        usable = [curve for curve in curves if curve.ages[-1] > curve.ages[0]]
        if not usable:
            raise BoardlifeError(f"{where}: no unit has {value.name} at two different times: check the columns")
        if lone := [curve.name for curve in curves if curve.ages[-1] == curve.ages[0]]:
            self._warn(f"{where}: left out, with readings at one time only: {name_list(lone)}")
        conversion = units.conversion(value.unit, "") or (1.0, 0.0)
        return CurveTable(where, usable, time, value._replace(unit=_stored_unit(value)), conversion)


def expand_folders(paths: Sequence[str]) -> list[str]:
    """The files, with each folder replaced by the tables in it. Raises BoardlifeError if that leaves none."""
    files: list[str] = []
    for path in paths:
        if os.path.isdir(path):
            inside = [os.path.join(path, name) for name in sorted(os.listdir(path)) if name[0] not in ".~"]
            files += [
                file
                for file in inside
                if os.path.isfile(file) and not file.endswith((".blm", ".onnx", ".md", ".toml", ".png"))
            ]
        else:
            files.append(path)
    if not files:
        raise BoardlifeError(f"{paths[0]}: the folder holds no files: give those to train on")
    return files


def _files(paths: Sequence[str]) -> dict[str, str]:
    """Each file, and the unit that it would name."""
    files = expand_folders(paths)
    stems = [os.path.basename(file).removesuffix(".gz").rsplit(".", 1)[0] for file in files]
    return dict(zip(files, stems if len({stem.casefold() for stem in stems}) == len(files) else files))


def _unit_columns(log: Log, columns: list[int]) -> dict[int, str]:
    names = labels(log.columns)
    if len({key(names[i]) for i in columns}) < len(columns) or any(names_time(log.columns[i]) for i in columns):
        raise BoardlifeError(f"{log.name}: for one column a unit, keep one time column, and give each unit a name")
    return {i: names[i] for i in columns if not _ROW_NUMBER.fullmatch(key(names[i]))}


def _by_row(options: LogOptions) -> LogOptions:
    """Units are told apart here, so the reader splits series only where the user asks."""
    return options._replace(series=options.series or NONE)


def read_curves(paths: Sequence[str], unit: str, value: str, options: LogOptions, warn: Warn) -> CurveTable:
    """The curves in these files or folders. Raises BoardlifeError where the columns' roles are not clear.

    With `unit`, each row names its unit. Else with `value`, or several files, each file is one. Else each column is.
    """
    collector, files = CurveCollector(warn), _files(paths)
    for path, stem in files.items():
        with closing(Log(path, _by_row(options), warn)) as log:
            unit_column = find_column(log.columns, unit, log.name) if unit else None
            numeric, wide = [i for i in log.value_columns() if i != unit_column], not unit and len(files) == 1
            if not value and len(numeric) != 1 and not (wide and numeric):
                raise BoardlifeError(f"{log.name}: name the value with --value; it has {list_names(log.columns)}")
            cure = ": for one column a unit, leave --value out" * wide
            columns = [find_column(log.columns, value, log.name, cure)] if value else numeric
            if unit_column is not None:
                collector.add_rows(log, unit_column, columns[0])
            elif len(columns) == 1:
                collector.add_columns(log, {columns[0]: stem}, log.columns[columns[0]].name)
            else:
                collector.add_columns(log, _unit_columns(log, columns), "value")
    return collector.finish(paths[0] if len(paths) == 1 else f"{len(files)} files")


def name_list(names: list[str], limit: int = 200) -> str:
    """The names for a message, cut short after `limit`."""
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")


def read_library(path: str, options: LogOptions, warn: Warn) -> CurveTable:
    """Other boards' health indices, from the columns unit, time and hi. Raises BoardlifeError if it has not those."""
    with closing(Log(path, _by_row(options)._replace(time="", period_s=0.0), warn)) as log:
        others = [i for i in range(len(log.columns)) if not log.timeline or i not in log.timeline.columns]
        named = [match_column(log.columns, name) for name in ("unit", "hi")]
        if not log.timeline or not (all(named) or len(others) == 2):
            raise BoardlifeError(f"{path}: a library has the columns unit, time and hi, not {list_names(log.columns)}")
        value = (named[1] or [i for i in others if i not in named[0]])[-1]
        if not named[1]:
            warn(f"{path}: no column hi: {log.columns[value].name} is taken as the health index, with life ending at 1")
        collector = CurveCollector(warn)
        collector.add_rows(log, (named[0] or [i for i in others if i != value])[0], value)
        return collector.finish(log.name)
