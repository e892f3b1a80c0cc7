"""A recorded table as a source of timed samples."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.logs.timeline import find_timeline
from firmware_bridge.sources.pauses import RECENT, SHORTEST_HOLE_S, is_hole
from firmware_bridge.sources.source import Sample, ScaledColumn, Warn
from firmware_bridge.typed import NamedTuple
from firmware_bridge.units import SECONDS


class LogOptions(NamedTuple):
    """What the user says about a table, where the file leaves it open."""

    time: str = ""  # the time column, where the user names it
    likely_time: str = ""  # a name to try before guessing
    period_s: float = 0.0  # between rows, for a table with no time column; else rows are numbered
    decimal: str = ""  # "." or ","
    dates: str = ""  # "dmy" or "mdy"


class Log:
    """A file, or standard input for `-`, as a `Source`.

    Opening it raises BoardlifeError if it holds no readable table.
    """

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
        unit_of_period = "s" if options.period_s else ""
        self.time_unit = self.timeline.unit if self.timeline else unit_of_period
        self.period = options.period_s or 1.0
        self._warn = warn

    def close(self) -> None:
        """Close the file, and warn of whatever was skipped."""
        self.table.close()
        self.table.skipped.report(self.name, self._warn)

    def value_columns(self) -> list[int]:
        """The columns that hold readings: numbers, and not the time."""
        times = self.timeline.columns if self.timeline else ()
        return [i for i in range(len(self.columns)) if i not in times and self.table.may_hold_readings(i)]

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

    def samples(self, selected: Sequence[ScaledColumn]) -> Iterator[Sample]:
        """Each row's time and selected readings.

        Raises BoardlifeError if time runs backwards, or a cell is ambiguous.
        """
        table = self.table
        convert, recent = table.converter(selected), deque[float](maxlen=RECENT)
        rows = self.timed_rows()
        first = list(islice(rows, 5 if table.rereadable else 0))
        if len(first) == 5 and all(a[1] > b[1] for a, b in zip(first, first[1:])):
            raise BoardlifeError(f"{self.name}: line {first[1][0]}: time runs backwards: sort it oldest first")
        last, seconds = first[0][1] if first else None, SECONDS.get(self.time_unit, 1.0)
        jump = "the clock jumps ahead, which ages nothing" if self.stamped else "time jumps ahead, and counts as age"
        for line, time, cells in chain(first, rows):
            dt = 0.0 if last is None else time - last
            last = time
            if dt > 0:
                if dt * seconds > SHORTEST_HOLE_S and is_hole(dt, recent):
                    table.skipped.add(jump, line)
                recent.append(dt)
            elif dt:
                table.skipped.add("the clock steps back, which ages nothing", line)
            yield time, convert(cells, line)
