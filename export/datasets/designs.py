"""Reads a table of examples: designs, operating points, or the rows of units as they age."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from edge.engines.predictor import unit_name
from export.arrays import Array
from firmware_bridge.columns import Column, find_column, labels, names_counter
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.logs.timeline import find_timeline
from firmware_bridge.sources.source import Warn

MAX_CELLS, MAX_INPUTS = 50_000_000, 512
_DISTINCT = 0.7  # of one unit's times


@dataclass(frozen=True)
class TimeBase:
    """How a monitor of such rows will count age."""

    unit: str = "s"
    column: str = ""
    period: float = 1.0


@dataclass(frozen=True)
class DesignTable:
    """A whole table of examples, in memory."""

    name: str
    columns: list[Column]
    cells: Array  # in the file's own units; NaN where there is no number
    lines: Array
    candidates: list[int]  # the columns that could be inputs
    time: int | None
    pace: TimeBase
    unit: int | None = None  # the column that names each row's unit; its cells number the units
    ages: Array | None = None  # each row's time, in the unit of `pace`

    def find(self, names: Sequence[str]) -> list[int]:
        """The index of each named column. Raises BoardlifeError for a name that fits none, or several."""
        return [find_column(self.columns, name, self.name) for name in names]

    def complete(self, chosen: Sequence[int], min_rows: int, warn: Warn) -> Array:
        """These columns of the rows that have them all. Raises BoardlifeError if that leaves fewer than `min_rows`."""
        if len(chosen) > MAX_INPUTS + 1:
            raise BoardlifeError(f"{self.name}: more than {MAX_INPUTS} inputs: choose some with --input")
        cells = self.cells[:, list(chosen)]
        gaps = np.isnan(cells)
        for i in np.flatnonzero(gaps.all(axis=0)).tolist():
            raise BoardlifeError(f"{self.name}: {self.columns[chosen[i]].name} holds no numbers: choose another column")
        if (partial := gaps.any(axis=1)).any():
            names = ", ".join(self.columns[chosen[i]].name for i in np.flatnonzero(gaps.any(axis=0)).tolist())
            lines = ", ".join(map(str, self.lines[partial][:5])) + ", ..." * int(partial.sum() > 5)
            warn(f"{self.name}: left out {partial.sum():,} rows with a gap in {names}: line {lines}")
        if (~partial).sum() < min_rows:
            raise BoardlifeError(f"{self.name}: only {(~partial).sum()} complete rows: it takes {min_rows} or more")
        return np.asarray(cells[~partial])

    def in_order(self, chosen: Sequence[int]) -> tuple[Array, Array]:
        """The rows that have all these columns, by unit and then by age; and the unit of each.

        Raises BoardlifeError if the time shows several units, and no column names them.
        """
        units = np.zeros(len(self.cells)) if self.unit is None else self.cells[:, self.unit]
        ages = np.arange(len(units)) if self.ages is None else self.ages
        rows = np.flatnonzero(~np.isnan(np.column_stack([self.cells[:, list(chosen)], units, ages])).any(axis=1))
        if self.unit is None and len(np.unique(ages[rows])) < _DISTINCT * len(rows):
            raise BoardlifeError(
                f"{self.name}: it repeats its times, as several units would: name the column of units with --unit"
            )
        rows = rows[np.lexsort((ages[rows], units[rows]))]
        return rows, units[rows]


def _pace(table: Table, column: int | None, cells: Array, units: Array, stamped: bool, unit: str) -> TimeBase:
    if column is None or stamped:
        return TimeBase()
    steps = np.diff(cells[np.argsort(units, kind="stable"), column])
    return TimeBase(
        unit or "s", table.columns[column].name, float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    )


def read_designs(path: str, decimal: str, warn: Warn, unit: str = "", time: str = "") -> DesignTable:
    """Read a table, with `decimal` as its mark where it shows none. Raises BoardlifeError if it is bad or too large.

    `unit` and `time` name the columns of each row's unit and age. With no `time`, it is found if there is one.
    """
    with closing(Table(path, decimal)) as table:
        unit_column = find_column(table.columns, unit, table.name) if unit else None
        timeline = find_timeline(table, time) if table.layout.header or time else None
        numbers: dict[str, int] = {}
        units, stamps = array("d"), array("d")
        numeric = [i for i in range(len(table.columns)) if table.is_numeric(i)]
        values, lines = array("d"), []
        for line, row in table.data_rows():
            if len(values) > MAX_CELLS:
                raise BoardlifeError(f"{table.name}: more than {MAX_CELLS:,} numbers: give a sample of the rows")
            values.extend(np.nan if (value := table.number(row[i], i, line)) is None else value for i in numeric)
            lines.append(line)
            name = "all" if unit_column is None else unit_name(row[unit_column])
            units.append(numbers.setdefault(name, len(numbers)) if name else np.nan)
            if timeline and timeline.stamped and (unit or time):
                stamps.append(np.nan if (stamp := timeline.read(row, line)) is None else stamp)
        table.skipped.report(table.name, warn)
    cells = np.full((len(lines), len(table.columns)), np.nan)
    cells[:, numeric] = np.reshape(values, (len(lines), len(numeric)))

    def counts_rows(i: int) -> bool:
        whole = (cells[:, i] % 1 == 0).all() and len(np.unique(cells[:, i])) == len(cells)
        return bool(table.layout.header and names_counter(table.columns[i]) and whole)

    if unit_column is not None:
        cells[:, unit_column] = units
    time_column, stamped = (timeline.columns[0], timeline.stamped) if timeline else (None, False)
    pace = _pace(table, time_column, cells, np.array(units), stamped, timeline.unit if timeline else "")
    ages = np.array(stamps) if stamps else None if time_column is None or stamped else cells[:, time_column]
    columns = [column._replace(name=label) for column, label in zip(table.columns, labels(table.columns))]
    candidates = [i for i in numeric if i != unit_column and not counts_rows(i)]
    return DesignTable(table.name, columns, cells, np.array(lines), candidates, time_column, pace, unit_column, ages)
