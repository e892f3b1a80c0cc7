"""Reads a table of degradation curves: a unit, a time and a value in each row."""

from __future__ import annotations

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from edge.clock import Clock
from export.arrays import Array
from export.train.settings import SHORTEST_HOLE_S
from firmware_bridge import units
from firmware_bridge.columns import Column, find_column
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.logs.log import Log, LogOptions
from firmware_bridge.source import Warn


@dataclass(frozen=True)
class Curve:
    name: str
    ages: Array  # in order
    values: Array


@dataclass(frozen=True)
class CurveTable:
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


def _curve(name: str, points: list[tuple[float, float]], log: Log, warn: Warn) -> Curve:
    times, values = np.array(sorted(points, key=lambda point: point[0])).T
    if times[0] < 0 and not log.stamped:
        raise BoardlifeError(f"{log.name}: unit {name} has the time {times[0]:g}: time is age, which starts at 0")
    if len(np.unique(times)) < 0.7 * len(times):
        warn(f"{log.name}: unit {name} has several readings at the same times: do several units share this name?")
    return Curve(name, _ages(times) if log.stamped else times, values)


def curves_from(log: Log, unit: int, value: int, warn: Warn) -> CurveTable:
    table = log.table
    if not log.timeline or len({unit, value, *log.timeline.columns}) < 2 + len(log.timeline.columns):
        raise BoardlifeError(f"{log.name}: the unit, time and value must be three different columns: name each")
    column = log.columns[value]
    gain, offset = units.conversion(column.unit, "") or (1.0, 0.0)
    points: dict[str, list[tuple[float, float]]] = defaultdict(list)
    names: dict[str, str] = {}
    for line, time, cells in log.timed_rows():
        name = " ".join(cells[unit].split())
        if not name:
            table.skip(line, cells, "no unit named")
        elif (reading := table.reading(cells[value], value, line)) is not None:
            name = name.removesuffix(".0") if name.removesuffix(".0").isdigit() else name
            points[names.setdefault(name.casefold(), name)].append((time, reading * gain + offset))
    curves = [_curve(name, own, log, warn) for name, own in sorted(points.items(), key=lambda p: (len(p[0]), p[0]))]
    usable = [curve for curve in curves if curve.ages[-1] > curve.ages[0]]
    if not usable:
        raise BoardlifeError(f"{log.name}: no unit has {column.name} at two different times: check the columns")
    if len(usable) < len(curves):
        lone = name_list([curve.name for curve in curves if curve.ages[-1] == curve.ages[0]])
        warn(f"{log.name}: left out, with readings at one time only: {lone}")
    time_column = log.columns[log.timeline.columns[0]]._replace(unit=log.time_unit)
    stored = units.CELSIUS if units.is_temperature(column.unit) else column.unit
    return CurveTable(log.name, usable, time_column, column._replace(unit=stored), (gain, offset))


def read_curves(path: str, unit: str, value: str, options: LogOptions, warn: Warn) -> CurveTable:
    with closing(Log(path, options, warn)) as log:
        columns = [find_column(log.columns, name, log.name) for name in (unit, value)]
        return curves_from(log, columns[0], columns[1], warn)


def name_list(names: list[str], most: int = 200) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
