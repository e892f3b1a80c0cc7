"""A recorded table as a source of timed samples."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence

from firmware_bridge import units
from firmware_bridge.columns import (
    SERIES_NAMES,
    SOURCE_NAMES,
    SPECIMEN_NAMES,
    UNIT_NAMES,
    VALUE_NAMES,
    find_column,
    key,
)
from firmware_bridge.sources.logs import guard
from firmware_bridge.sources.logs.block import SINGLE_ROWS, Block, each_sample
from firmware_bridge.sources.logs.cells import SPACES
from firmware_bridge.sources.logs.layout import TimedRow, TimedRows, Timeline
from firmware_bridge.sources.logs.plain_rows import PlainRows
from firmware_bridge.sources.logs.schema import TableSchema
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.logs.timeline import NONE, find_timeline
from firmware_bridge.sources.pauses import RECENT, SHORTEST_HOLE_S, is_hole
from firmware_bridge.sources.source import Sample, ScaledColumn, Warn
from firmware_bridge.typed import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from firmware_bridge.sources.logs.series import WideTable


class LogOptions(NamedTuple):
    """What the user says about a table, where the file leaves it open."""

    time: str = ""  # the time column, where the user names it
    likely_time: str = ""  # a name to try before guessing
    period_s: float = 0.0  # between rows, for a table with no time column; else rows are numbered
    decimal: str = ""  # "." or ","
    dates: str = ""  # "dmy" or "mdy"
    series: str = ""  # the column that names each row's series; or NONE, to take the rows as one series


def _is_newest_first(first: Sequence[TimedRow], stamped: bool) -> bool:
    """By far the most steps go back. Those within a burst of several series' readings do not count."""
    steps = [b[1] - a[1] for a, b in zip(first, first[1:]) if a[1] != b[1]]
    if not steps:
        return False
    usual = sorted(map(abs, steps))[len(steps) * 9 // 10]
    long = [step for step in steps if abs(step) > 0.01 * usual]
    for some in steps, long if stamped and len(long) > 2 else []:
        back = sum(step < 0 for step in some)
        if back >= (1 if stamped else 2) and back > 0.7 * len(some) and (some is steps or first[-1][1] < first[0][1]):
            return True
    return False


class Log:
    """A file, or standard input for `-`, as a `Source`.

    Its rows come oldest first, and with a column for each series. Opening it raises BoardlifeError if it holds no
    readable table, or shows signs of being misread.
    """

    live = False

    def __init__(self, path: str, options: LogOptions, warn: Warn) -> None:
        self._file = Table(path, options.decimal)
        self.table: TableSchema = self._file
        self.name, self.newest_first = self._file.name, False
        self._wide: WideTable | None = None
        self._unsplit_keys: list[int] = []
        self._plain: PlainRows | None = None
        self.share_read = self._file.text.share_read
        try:
            self.timeline = self._file_timeline = find_timeline(
                self._file, options.time, options.likely_time, options.dates
            )
            self._understand(options)
        except BaseException:
            self._file.close()
            raise
        self.columns = self.table.columns
        self.series_by = self._wide.key_names if self._wide else ""  # the columns that named the series
        self.stamped = bool(self.timeline and self.timeline.stamped)
        self.timed = self.timeline is not None
        unit_of_period = "s" if options.period_s else ""
        self.time_unit = self.timeline.unit if self.timeline else unit_of_period
        self.period = options.period_s or 1.0
        self._warn = warn

    def _understand(self, options: LogOptions) -> None:
        table, timeline = self._file, self.timeline
        if not options.time:
            guard.check_lines_are_read(table, self.value_columns())
        if timeline:
            first = table.first_times(timeline)
            self.newest_first = _is_newest_first(first, timeline.stamped)
            guard.check_time_advances(table, timeline, first)
            if options.series != NONE:
                self._split_series(timeline, first, options.series)
        if not self._wide:
            self._take_units_from_cells()

    def _split_series(self, timeline: Timeline, first: Sequence[TimedRow], wanted: str) -> None:
        table, values = self._file, self.value_columns()
        candidates = [i for i in range(len(table.columns)) if i not in timeline.columns and self._may_name_series(i)]
        keys = [find_column(table.columns, wanted, table.name)] if wanted else []
        if table.layout.format_name and not keys:  # a format that gives long form says so, even of one series
            keys = [i for i, column in enumerate(table.columns) if column.header == "series"]
        if candidates and not keys:
            from firmware_bridge.sources.logs.series_keys import find_keys

            keys = find_keys(table, timeline, first, [i for i in candidates if [i] != values])
        if keys:
            from firmware_bridge.sources.logs.series import WideTable

            self.table = self._wide = WideTable(table, timeline, first, keys)
            self.timeline = timeline._replace(columns=(0,))
        else:
            guard.check_one_series(table, first, values)
            if not table.rereadable:
                self._unsplit_keys = [i for i in candidates if key(table.columns[i].name) in SERIES_NAMES]

    def _may_name_series(self, column: int) -> bool:
        """Words, or whole numbers with a name that says so; but not a column of values or of units."""
        table, name, cells = self._file, key(self._file.columns[column].name), self._file.first_cells(column)
        if name in VALUE_NAMES or not cells or (name in UNIT_NAMES and units.is_known(cells[0])):
            return False
        if not table.may_hold_readings(column):
            return True
        is_named = name in SERIES_NAMES or name in SOURCE_NAMES or name in SPECIMEN_NAMES
        return is_named and not table.columns[column].unit and all(map(str.isdecimal, cells))

    def _take_units_from_cells(self) -> None:
        """A column that always holds one unit, as in `104,Fahrenheit`, gives it to the column before."""
        table, layout = self._file, self._file.layout
        is_log = not layout.header and (layout.separator == SPACES or bool(self.timeline and self.timeline.stamped))
        for i, column in enumerate(table.columns[1:]):
            cells = set(table.first_cells(i + 1)) if is_log or key(column.name) in UNIT_NAMES else set()
            if len(cells) == 1 and units.is_known(unit := min(cells)) and not table.columns[i].unit:
                table.columns[i] = table.columns[i]._replace(unit=units.canonical(unit))

    def close(self) -> None:
        """Close the file, and warn of whatever was skipped."""
        self._file.close()
        if self._plain:
            self._plain.count_gaps()
        self._file.skipped.report(self.name, self._warn)

    def value_columns(self) -> list[int]:
        """The columns that hold readings: numbers, and not the time."""
        times = self.timeline.columns if self.timeline else ()
        return [i for i in range(len(self.table.columns)) if i not in times and self.table.may_hold_readings(i)]

    def time_headers(self) -> list[str]:
        """The file's columns that the time is read from."""
        return [self._file.columns[i].header for i in self._file_timeline.columns] if self._file_timeline else []

    def _file_rows(self, timeline: Timeline) -> TimedRows:
        table, read, rows = self._file, timeline.read, self._file.rows()
        if self.newest_first:
            from firmware_bridge.sources.logs.spool import reverse

            rows = reverse(rows, self.name)
        for line, cells in rows:
            time = read(cells, line)
            if time is None:
                table.skip(line, cells, "no valid time")
            else:
                yield line, time, cells

    def timed_rows(self) -> TimedRows:
        """Each row's line number, time and cells."""
        if not self._file_timeline:
            text, counted = self._file.text, enumerate(self._file.data_rows())
            return ((line, (count + text.lines_passed_over) * self.period, cells) for count, (line, cells) in counted)
        rows = self._file_rows(self._file_timeline)
        if self._unsplit_keys:
            from firmware_bridge.sources.logs.series import refuse_second_series

            return refuse_second_series(rows, self._unsplit_keys, self.name)
        return self._wide.widen(rows) if self._wide else rows

    def samples(self, selected: Sequence[ScaledColumn]) -> Iterator[Sample]:
        """Each row's time and selected readings. The times of series that are not selected are left out.

        Raises BoardlifeError if a cell is ambiguous, or at the end if time never advanced.
        """
        return each_sample(self.blocks(selected))

    def blocks(self, selected: Sequence[ScaledColumn]) -> Iterator[Sample | Block]:
        """As `samples`, but plain rows come many at a time."""
        table, text = self.table, self._file.text
        convert, recent = table.converter(selected), deque[float](maxlen=RECENT)
        rows = self.timed_rows()
        if self._wide:
            rows = (row for row in rows if any(row[2][pick.column] for pick in selected if not pick.is_absent))
        elif not self.newest_first and not self._unsplit_keys:
            self._plain = PlainRows.open(self._file, self._file_timeline, selected, self.period)
        if self._plain:
            self._file.pack_first_rows()  # a forecast needs about as much memory as they took
        last, seconds, unmoved = None, units.SECONDS.get(self.time_unit, 1.0), 0
        jump = "the clock jumps ahead, which ages nothing" if self.stamped else "time jumps ahead, and counts as age"
        for count, (line, time, cells) in enumerate(rows):
            dt = 0.0 if last is None else time - last
            last = time
            if dt > 0:
                if dt * seconds > SHORTEST_HOLE_S and is_hole(dt, recent):
                    table.skipped.add(jump, line)
                recent.append(dt)
            elif dt:
                table.skipped.add("the clock steps back, which ages nothing", line)
            else:
                unmoved += 1
            yield time, convert(cells, line)
            if line == text.lines_out and self._plain and count >= SINGLE_ROWS and len(recent) == RECENT:
                for block in self._plain.blocks(cells, count + text.lines_passed_over, time, recent, seconds):
                    last = block.times[-1]
                    yield block
        if self._file_timeline and not self._wide and not recent and unmoved >= guard.MIN_ROWS:
            raise guard.frozen_time(self._file, self._file_timeline, cells)
