"""Reads run-to-failure tables: for each unit, many readings against its age, and when it failed."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from edge.health.clock import Clock
from export.arrays import Array
from export.datasets.curves import expand_folders, name_list
from firmware_bridge import units
from firmware_bridge.columns import Column, find_column, key, labels, list_names
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.logs.timeline import NONE
from firmware_bridge.sources.pauses import SHORTEST_HOLE_S
from firmware_bridge.sources.source import Warn

MAX_CELLS, MAX_COLUMNS = 50_000_000, 512
_DISTINCT = 0.7  # of one unit's times
_EVENTS = dict.fromkeys(("1", "10", "true", "yes", "f", "failed", "failure"), 1.0) | dict.fromkeys(
    ("", "0", "00", "false", "no", "s", "suspended", "censored", "running"), 0.0
)


@dataclass(frozen=True)
class Roles:
    """The columns that the user named."""

    unit: str = ""  # with none, each file is a unit
    inputs: Sequence[str] = ()  # with none, every other numeric column
    conditions: Sequence[str] = ()
    event: str = ""
    rul: str = ""


@dataclass(frozen=True)
class Unit:
    """One unit's rows, in order of age. NaN is a gap."""

    name: str
    ages: Array
    readings: Array
    conditions: Array
    end: float  # its age at failure, or the last at which it was seen to work
    failed: bool = True

    @property
    def remaining(self) -> Array:
        """At each row. For a unit that has not failed, it is a lower bound."""
        return self.end - self.ages

    def rows(self, chosen: slice | Array) -> Unit:
        """The same unit, with only these rows logged."""
        return Unit(self.name, self.ages[chosen], self.readings[chosen], self.conditions[chosen], self.end, self.failed)


@dataclass(frozen=True)
class UnitTable:
    """All the units, in common units of measure."""

    name: str
    units: list[Unit]
    time: Column
    sensors: list[Column]
    conditions: list[Column]


def _stored(column: Column, name: str) -> Column:
    return column._replace(name=name, unit=units.CELSIUS if units.is_temperature(column.unit) else column.unit)


def _choose(log: Log, roles: Roles) -> tuple[list[Column], list[Column]]:
    """The sensors and the conditions, by the first table."""
    assert log.timeline

    def find(names: Sequence[str]) -> list[int]:
        return list(dict.fromkeys(find_column(log.columns, name, log.name) for name in names if name))

    conditions, names = find(roles.conditions), labels(log.columns)
    taken = [*log.timeline.columns, *find([roles.unit]), *find([roles.event]), *find([roles.rul]), *conditions]
    sensors = find(roles.inputs) or [i for i in log.value_columns() if i not in taken]
    if twice := [i for i in taken if (taken + sensors).count(i) > 1]:
        raise BoardlifeError(f"{log.name}: the column {names[twice[0]]} has two roles: give it one")
    if not 0 < len(sensors) <= MAX_COLUMNS:
        raise BoardlifeError(
            f"{log.name}: it takes 1 to {MAX_COLUMNS} sensors: name them with --input; it has {list_names(log.columns)}"
        )
    return [_stored(log.columns[i], names[i]) for i in sensors], [_stored(log.columns[i], names[i]) for i in conditions]


def _outcome(log: Log, cell: str, column: int, line: int, is_event: bool) -> float:
    value = (
        _EVENTS.get(key(cell)) if is_event and not cell.strip()[:1].isdigit() else log.table.number(cell, column, line)
    )
    if is_event and value not in (0, 1):
        raise BoardlifeError(
            f"{log.name}: line {line}: the event {cell!r} is unclear: write 1 for a failure, or else 0"
        )
    return np.nan if value is None else value


def _add_rows(log: Log, roles: Roles, time: Column, columns: list[Column], rows: dict[str, array[float]]) -> None:
    """Append to each unit's rows: the time, the event or remaining life, and the columns."""
    unit, outcome = (
        find_column(log.columns, name, log.name) if name else None for name in (roles.unit, roles.event or roles.rul)
    )
    picks, per_time = [], units.conversion(log.time_unit, time.unit)
    for column in columns:
        index = find_column(log.columns, column.name, log.name)
        if (conversion := units.conversion(log.columns[index].unit, column.unit)) is None:
            raise BoardlifeError(f"{log.name}: {log.columns[index].header} is not in {column.unit}: make them alike")
        picks.append((index, *conversion))
    if per_time is None:
        raise BoardlifeError(f"{log.name}: its time is not of the kind first read: make them alike")
    per_life = per_time
    if roles.rul and outcome is not None and log.columns[outcome].unit:
        per_life = units.conversion(log.columns[outcome].unit, time.unit) or per_time
    room = MAX_CELLS - sum(map(len, rows.values()))
    for line, moment, cells in log.timed_rows():
        if not (name := log.name if unit is None else " ".join(cells[unit].split()).removesuffix(".0")):
            log.table.skip(line, cells, "no unit named")
            continue
        if (room := room - len(picks) - 2) < 0:
            raise BoardlifeError(f"{log.name}: more than {MAX_CELLS:,} numbers in all: give fewer rows or columns")
        stated = np.nan if outcome is None else _outcome(log, cells[outcome], outcome, line, bool(roles.event))
        row = [moment * per_time[0], stated if roles.event else stated * per_life[0]]
        for index, gain, offset in picks:
            reading = log.table.reading(cells[index], index, line)
            row.append(np.nan if reading is None else reading * gain + offset)
        rows[name].extend(row)


def _operating_ages(stamps: Array) -> Array:
    """As the board would count them."""
    clock = Clock(round(SHORTEST_HOLE_S * 1e6))
    return np.cumsum([clock.advance(round(stamp * 1e6), stamped=True) / 1e6 for stamp in stamps.tolist()])


def _unit(name: str, cells: Array, sensors: int, roles: Roles, stamped: bool, where: str) -> Unit:
    cells = cells[np.argsort(cells[:, 0], kind="stable")]
    ages, stated = _operating_ages(cells[:, 0]) if stamped else cells[:, 0], cells[:, 1]
    if len(np.unique(cells[:, 0])) < _DISTINCT * len(cells):
        cure = "give each unit its own name" if roles.unit else "name the column of units with --unit"
        raise BoardlifeError(
            f"{where}: {name if roles.unit else 'a file'} repeats its times, as several units would: {cure}"
        )
    if ages[0] < 0:
        raise BoardlifeError(f"{where}: unit {name} has the time {ages[0]:g}: time is age, which starts at 0")
    end, failed = float(ages[-1]), True
    if roles.event:  # it is either the unit's outcome, on every row, or a mark on the row where it failed
        failed = bool(stated.any())
        end = float(ages[stated.argmax()]) if failed and not stated.all() else end
    elif roles.rul:
        known = np.flatnonzero(stated >= 0)
        failed = bool(len(known))
        end = float((ages + stated)[known[np.argmin(stated[known])]]) if failed else end
    return Unit(name, ages, cells[:, 2 : 2 + sensors], cells[:, 2 + sensors :], end, failed).rows(ages <= end)


def read_units(paths: Sequence[str], roles: Roles, options: LogOptions, warn: Warn) -> UnitTable:
    """The units in these files or folders. Raises BoardlifeError where the columns' roles are not clear."""
    files, first = expand_folders(paths), None
    where = paths[0] if len(paths) == 1 else f"{len(files)} files"
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for path in files:
        with closing(Log(path, options._replace(series=options.series or NONE), warn)) as log:
            if not log.timeline:
                raise BoardlifeError(f"{log.name}: name the age with --time; it has {list_names(log.columns)}")
            first = first or (
                log.columns[log.timeline.columns[0]]._replace(unit=log.time_unit),
                *_choose(log, roles),
                log.stamped,
            )
            if log.stamped != first[3]:
                raise BoardlifeError(f"{log.name}: its time is not of the kind first read: make them alike")
            _add_rows(log, roles, first[0], first[1] + first[2], rows)
    assert first
    time, sensors, conditions, stamped = first
    found = [
        _unit(
            name, np.reshape(rows[name], (-1, 2 + len(sensors) + len(conditions))), len(sensors), roles, stamped, where
        )
        for name in sorted(rows, key=lambda name: (len(name), name))
    ]
    if lone := [unit.name for unit in found if unit.ages[-1] == unit.ages[0]]:
        warn(f"{where}: left out, with readings at one time only: {name_list(lone, 20)}")
    return UnitTable(where, [unit for unit in found if unit.ages[-1] > unit.ages[0]], time, sensors, conditions)
