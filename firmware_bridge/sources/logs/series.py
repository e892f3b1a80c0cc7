"""Turns a table of several series, in long form, into one with a column for each."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import takewhile

from firmware_bridge import units
from firmware_bridge.columns import UNIT_NAMES, VALUE_NAMES, Column, key, parse_header
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.layout import MAX_COLUMNS, TimedRow, TimedRows, Timeline
from firmware_bridge.sources.logs.schema import TableSchema
from firmware_bridge.sources.logs.series_keys import is_interleaved, series_period
from firmware_bridge.sources.logs.table import Table

Label = tuple[str, ...]

_ROWS_KEPT = 10  # of each series, to show its units and decimal mark
_BURST = 0.25  # of a period: readings of different series that are this close were taken together


def _label(cells: Sequence[str], keys: Sequence[int]) -> Label:
    return tuple([cells[i].strip() for i in keys])


def _first_rows(table: Table, timeline: Timeline, first: Sequence[TimedRow], keys: Sequence[int]) -> list[list[str]]:
    """The first few rows of every series."""
    counts: dict[Label, int] = {}
    kept, read = [], timeline.new_reader()
    for line, cells in table.read_again() if table.rereadable else ((line, cells) for line, _, cells in first):
        label = _label(cells, keys)
        if counts.get(label, 0) < _ROWS_KEPT and any(label) and read(cells, line) is not None:
            counts[label] = counts.get(label, 0) + 1
            kept.append([cell.strip() for cell in cells])
            _check_count(table, len(counts), keys)
    return kept


def _begun_together(first: Sequence[TimedRow], keys: Sequence[int], period: float) -> int:
    """How many series have a row before time has moved on by a period."""
    opening = takewhile(lambda row: abs(row[1] - first[0][1]) < period, first)
    return len({_label(cells, keys) for _, _, cells in opening})


def _check_count(table: Table, count: int, keys: Sequence[int]) -> None:
    if count >= MAX_COLUMNS:
        raise BoardlifeError(
            f"{table.name}: a column for each {table.columns[keys[0]].name} would make more than {MAX_COLUMNS:,}: "
            "export only the series that you need, or give --series none"
        )


def _needed(keys: Sequence[int], rows: Sequence[list[str]]) -> list[int]:
    """The keys, less those without which the series are still told apart."""
    needed, count = list(keys), len({_label(row, keys) for row in rows})
    for column in reversed(keys):
        fewer = [i for i in needed if i != column]
        if fewer and len({_label(row, fewer) for row in rows}) == count:
            needed = fewer
    return needed


def _column(table: Table, keys: Sequence[int], value: int, is_only_value: bool, row: Sequence[str]) -> Column:
    """`chip` where the value is just called Value; otherwise such as `temperature.gpu index=0`."""
    own, label = table.columns[value], _label(row, keys)
    stated = [row[i] for i, column in enumerate(table.columns) if key(column.name) in UNIT_NAMES and i not in keys]
    unit = units.canonical(stated[0]) if stated and is_only_value and units.is_known(stated[0]) else own.unit
    is_nameless = key(own.name) in VALUE_NAMES or not table.layout.header
    if is_only_value and is_nameless and any(map(str.isalpha, label[0])):
        column = parse_header(label[0])
        name = " ".join([column.name, *(f"{table.columns[i].name}={row[i]}" for i in keys[1:])])
        return Column(name, unit or column.unit, name if keys[1:] else column.header)
    name = " ".join([own.name, *(f"{table.columns[i].name}={row[i]}" for i in keys)])
    return Column(name, unit, name)


class WideTable(TableSchema):
    """The time, then a column for each value of each series. Making one reads the file through, to find them all."""

    def __init__(self, table: Table, timeline: Timeline, first: Sequence[TimedRow], keys: Sequence[int]) -> None:
        """`first` is the table's first rows, and `keys` the columns that name a row's series."""
        rows = _first_rows(table, timeline, first, keys)
        self._long, self._keys = table, _needed(keys, rows)
        self.key_names = " and ".join(table.columns[i].name for i in self._keys)
        others = [i for i in range(len(table.columns)) if i not in (*keys, *timeline.columns)]
        called_value = [i for i in others if key(table.columns[i].name) in VALUE_NAMES]
        readings = [i for i in others if table.is_numeric(i) and key(table.columns[i].name) != "table"]  # InfluxDB's
        self._values = readings if readings and not called_value else called_value or others
        if not any(key(table.columns[i].name) in ("field", "entityid") for i in range(len(table.columns))):
            self._values = sorted({*self._values, *readings})

        by_label: dict[Label, list[list[str]]] = {}
        for row in rows:
            by_label.setdefault(_label(row, self._keys), []).append(row)
        _check_count(table, len(by_label) * len(self._values), keys)
        labels = sorted(by_label, key=lambda label: [(len(part) * part.isdigit(), part) for part in label])
        self._starts = {label: 1 + place * len(self._values) for place, label in enumerate(labels)}
        columns, sample = [table.columns[timeline.columns[0]]], [[""] for _ in range(_ROWS_KEPT)]
        for own in map(by_label.__getitem__, labels):
            columns += [_column(table, self._keys, i, len(self._values) == 1, own[0]) for i in self._values]
            for place, cells in enumerate(sample):
                cells += [own[place][i] if place < len(own) else "" for i in self._values]

        takes_turns, period = is_interleaved(first, self._keys), series_period(first, self._keys)[0]
        self._is_stacked = not takes_turns or _begun_together(first, self._keys, period) < len(labels)
        self._burst = _BURST * period * takes_turns
        layout = table.layout._replace(columns=columns, header=[column.header for column in columns], rows=sample)
        super().__init__(table.name, layout, table.stated_decimal)
        self.skipped = table.skipped

    def reading(self, cell: str, column: int, line: int) -> float | None:
        """A series that has no reading at another's time is no fault."""
        return super().reading(cell, column, line) if cell else None

    def widen(self, rows: TimedRows) -> TimedRows:
        """This table's rows, from the long table's. Raises BoardlifeError if a pipe brings a new series late."""
        if self._is_stacked:
            from firmware_bridge.sources.logs.spool import sort_by_time

            rows = sort_by_time(rows, self.name)
        wide: TimedRow | None = None
        filled: set[int] = set()
        for line, time, cells in rows:
            label = _label(cells, self._keys)
            if (start := self._starts.get(label)) is None:
                if any(label):
                    raise late_series(self.name, line, " ".join(label))
                self._long.skip(line, cells, f"no {self.key_names}")
                continue
            if wide is None or start in filled or abs(time - wide[1]) > self._burst:
                if wide:
                    yield wide
                wide, filled = (line, time, [""] * len(self.columns)), set()
            filled.add(start)
            wide[2][start : start + len(self._values)] = [cells[i] or "-" for i in self._values]
        if wide:
            yield wide


def late_series(name: str, line: int, label: str) -> BoardlifeError:
    """The error for a series that begins after the columns were settled."""
    return BoardlifeError(
        f"{name}: line {line}: the series {label[:60]!r} begins too late to get a column: "
        "give the log as a file, or --series none to read all as one"
    )


def refuse_second_series(rows: TimedRows, keys: Sequence[int], name: str) -> TimedRows:
    """The rows of a pipe that began with one series. Raises BoardlifeError when another begins."""
    only = None
    for row in rows:
        label = _label(row[2], keys)
        if label != (only := only or label):
            raise late_series(name, row[0], " ".join(label))
        yield row
