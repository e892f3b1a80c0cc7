"""A recorded table as a source of timed samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.logs.numbers import OVERLOAD
from firmware_bridge.logs.table import Table
from firmware_bridge.logs.timeline import find_timeline
from firmware_bridge.source import Pick, Sample, Values, Warn


class LogOptions(NamedTuple):
    time: str = ""  # the time column, where the user names it
    likely_time: str = ""  # a name to try before guessing
    period_s: float = 0.0  # between rows, for a table with no time column; else rows are numbered
    decimal: str = ""  # "." or ","
    dates: str = ""  # "dmy" or "mdy"


class Log:
    live = False

    def __init__(self, path: str, options: LogOptions, warn: Warn) -> None:
        self.table = table = Table(path, options.decimal)
        try:
            self.timeline = find_timeline(table, options.time, options.likely_time, options.dates)
        except BaseException:
            table.close()
            raise
        self.name, self.columns = table.name, table.columns
        self.stamped = bool(self.timeline and self.timeline.stamped)
        self.timed = self.timeline is not None
        self.time_unit = self.timeline.unit if self.timeline else "s" if options.period_s else ""
        self.period = options.period_s or 1.0
        self._warn = warn

    def close(self) -> None:
        self.table.close()
        self.table.ledger.report(self.name, self._warn)

    def value_columns(self) -> list[int]:
        times = self.timeline.columns if self.timeline else ()
        return [i for i in range(len(self.columns)) if i not in times and self.table.is_numeric(i)]

    def timed_rows(self) -> Iterator[tuple[int, float, list[str]]]:
        """Each row's line number, time and cells."""
        table = self.table
        if self.timeline:
            read = self.timeline.read
            for line, cells in table.rows():
                time = read(cells, line)
                if time is None:
                    table.skip(line, cells, "no valid time")
                else:
                    yield line, time, cells
            return
        for count, (line, cells) in enumerate(table.data_rows()):
            yield line, count * self.period, cells

    def samples(self, picks: Sequence[Pick]) -> Iterator[Sample]:
        table = self.table
        plan = [(*pick, table.decimal(pick.column) != ",") for pick in picks]
        rows = self.timed_rows()
        first = list(islice(rows, 5 if table.rereadable else 0))
        if len(first) == 5 and all(a[1] > b[1] for a, b in zip(first, first[1:])):
            raise BoardlifeError(f"{self.name}: line {first[1][0]}: time runs backwards: sort it oldest first")
        last = -OVERLOAD
        for line, time, cells in chain(first, rows):
            if time < last:
                table.ledger.add("the clock steps back, which ages nothing", line)
            last = time
            values: Values = []
            for column, gain, offset, quick in plan:
                cell = cells[column]
                try:
                    if quick and -OVERLOAD < (plain := float(cell)) < OVERLOAD and "_" not in cell:
                        values.append(plain * gain + offset)
                        continue
                except ValueError:
                    pass
                value = table.reading(cell, column, line)
                values.append(None if value is None else value * gain + offset)
            yield time, values
