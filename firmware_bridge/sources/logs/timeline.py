"""Finds a table's time column and reads it."""

from __future__ import annotations

from collections.abc import Callable

from firmware_bridge import units
from firmware_bridge.columns import find_column, key, match_column, names_count, names_time
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.layout import Timeline, TimeReader
from firmware_bridge.sources.logs.numbers import OVERLOAD
from firmware_bridge.sources.logs.schema import TableSchema
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.logs.timestamps import AmbiguousDateError, TimestampReader, parse_timestamp
from firmware_bridge.sources.source import EPOCH_S

_SERIAL_1970 = 25569  # the day number that spreadsheets give to 1 January 1970
NONE = "none"  # as an option's column: there is no such column


def _content(table: TableSchema, column: int) -> str:
    """What most of a column's first cells hold: "date", "clock", "dateclock" or none of them."""
    timestamps = [parse_timestamp(cell) for cell in table.first_cells(column)[:9]]
    kinds = [("date" if s.has_date else "") + ("clock" if s.has_clock else "") for s in timestamps if s]
    return max(kinds, key=len) if 2 * len(kinds) > len(timestamps) else ""


def _first_numbers(table: TableSchema, column: int) -> list[float]:
    values = [table.number(cell, column, table.layout.first_line) for cell in table.first_cells(column)[:200]]
    return [value for value in values if value is not None]


def _guess_time_column(table: TableSchema, contents: list[str]) -> int | None:
    if table.layout.prefixed:
        return 0
    named = [i for i, column in enumerate(table.columns) if names_time(column) and table.is_numeric(i)]
    # A column `t` beside no other time is as often a temperature: it must never fall.
    named = [i for i in named if key(table.columns[i].name) != "t" or _rises(table, i)]
    changing = [i for i, content in enumerate(contents) if content and len(set(table.first_cells(i))) > 1]
    timestamps = changing or [i for i, content in enumerate(contents) if content]
    exact = [i for i in timestamps if "clock" in contents[i]]
    # Beside a clock, `ms` is its fraction or a reading.
    named = [i for i in named if not (exact and _names_fraction(key(table.columns[i].name)))]
    if exact or named:
        return min(exact + named, key=lambda i: (table.columns[i].unit == "cycles", i))
    if timestamps:
        return timestamps[0]
    counts = [i for i, column in enumerate(table.columns) if names_count(column) and _counts_up(table, i)]
    if counts:
        return counts[0]
    unnamed = not table.layout.header and len(table.columns) > 1
    return 0 if unnamed and (_rises(table, 0) or _holds_epoch_seconds(table, 0)) else None


def _holds_epoch_seconds(table: TableSchema, column: int) -> bool:
    """Unlike a frequency in Hz, they are mostly different, and close together."""
    values = _first_numbers(table, column)
    is_varied = 2 < len(values) <= 8 * len(set(values)) and len(set(values)) > 1
    return is_varied and EPOCH_S[0] < min(values) and max(values) < min(EPOCH_S[1], min(values) + 1e6)


def _counts_up(table: TableSchema, column: int) -> bool:
    """Unlike a reading of the same name, it is whole, and falls only where another unit begins."""
    values = _first_numbers(table, column)
    rises, falls = (sum(a * sign < b * sign for a, b in zip(values, values[1:])) for sign in (1, -1))
    return rises >= max(2 * falls, 1) and all(value >= 0 and value % 1 == 0 for value in values)


def _rises(table: TableSchema, column: int) -> bool:
    values = _first_numbers(table, column)
    return len(values) > 2 and all(a < b for a, b in zip(values, values[1:]))


def find_timeline(table: TableSchema, wanted: str = "", likely: str = "", dates: str = "") -> Timeline | None:
    """The time column: the one `wanted`, else one called `likely`, else by its name and content; None if there is none.

    `dates` is "dmy" or "mdy" where the user says so. Raises BoardlifeError if `wanted` is missing or the column holds
    no times.
    """
    if wanted == NONE and not match_column(table.columns, NONE):
        return None
    names = [key(column.name) for column in table.columns]
    timeline = None
    if not wanted and "year" in names and not any(_content(table, i) for i in range(len(names))):
        from firmware_bridge.sources.logs.time_parts import calendar_timeline

        timeline = calendar_timeline(table)
    timeline = timeline or _whole_timeline(table, wanted, likely, dates)
    if timeline and timeline.stamped:
        for column, name in enumerate(names):
            if column not in timeline.columns and _names_fraction(name):
                from firmware_bridge.sources.logs.time_parts import with_fraction

                return with_fraction(table, timeline, column)
    return timeline


def _names_fraction(name: str) -> bool:
    return name.startswith(("fractional", "fracsec", "subsec")) or units.canonical(name) in ("ms", "us", "ns")


def _whole_timeline(table: TableSchema, wanted: str, likely: str, dates: str) -> Timeline | None:
    contents = [_content(table, i) for i in range(len(table.columns))]
    if wanted:
        column: int | None = find_column(table.columns, wanted, table.name)
    else:
        found = match_column(table.columns, likely) if likely else []
        column = found[0] if len(found) == 1 else _guess_time_column(table, contents)
    if column is None:
        return None
    if not contents[column]:
        if not table.is_numeric(column):
            example = next(iter(table.first_cells(column)), "")[:40]
            raise BoardlifeError(
                f"{table.name}: {table.columns[column].header} holds {example!r}, which is no number or date: "
                "name the time column with --time"
            )
        return _numeric_timeline(table, column)
    columns: tuple[int, ...] = (column,)
    if contents[column] == "date" and "clock" in contents:
        columns = (column, contents.index("clock"))
    elif contents[column] == "clock" and "date" in contents:
        columns = (contents.index("date"), column)
    return _timestamp_timeline(table, columns, dates)


def _are_day_numbers(values: list[float]) -> bool:
    """A spreadsheet's times have long fractions, which are whole seconds or else very close together."""
    whole = all(abs(value * 86400 - round(value * 86400)) < 0.01 for value in values)
    return any(value != round(value, 6) for value in values) and (whole or values[-1] - values[0] < 1e-3 * len(values))


def _possible_tick_seconds(unit: str) -> list[float]:
    """What one count of a Unix time may be. With no unit stated, it is a second or a milli-, micro- or nanosecond."""
    if unit in units.SECONDS:
        return [units.SECONDS[unit]]
    return [] if unit else [1, 1e-3, 1e-6, 1e-9]


def _numeric_timeline(table: TableSchema, column: int) -> Timeline:
    name, unit, _ = table.columns[column]
    unit = units.canonical(unit.lower()) if units.canonical(unit.lower()) in units.SECONDS else unit
    values = sorted(_first_numbers(table, column))
    middle = values[len(values) // 2] if values else 0.0
    gain, offset, stamped = 1.0, 0.0, False
    for size in _possible_tick_seconds(unit):
        if EPOCH_S[0] < middle * size < EPOCH_S[1]:
            gain, stamped = size, True
    if not unit and 30000 < middle < 70000 and ("date" in key(name) or _are_day_numbers(values)):
        gain, offset, stamped = 86400.0, -_SERIAL_1970 * 86400.0, True
    float_reads_it = table.decimal(column) != ","

    def read(cells: list[str], line: int) -> float | None:
        try:
            value: float | None = float(cells[column]) if float_reads_it else table.number(cells[column], column, line)
        except ValueError:
            value = table.number(cells[column], column, line)
        return value * gain + offset if value is not None and -OVERLOAD < value < OVERLOAD else None

    return Timeline((column,), stamped, "s" if stamped else unit, read, lambda: read, (gain, offset))


def _timestamp_timeline(table: TableSchema, columns: tuple[int, ...], dates: str) -> Timeline:
    def text(cells: list[str]) -> str:
        return cells[columns[0]] if len(columns) == 1 else " ".join(cells[i] for i in columns)

    head = [text(row) for row in table.layout.rows if len(row) > max(columns)]
    probe = TimestampReader(dates)
    timestamps = list(filter(None, map(parse_timestamp, head)))
    for timestamp in timestamps:
        probe.observe(timestamp)
    if not probe.order and table.rereadable and any(s.day_first != s.month_first for s in timestamps):
        _scan_for_date_order(table, probe, text)

    def new_reader() -> TimeReader:
        reader = TimestampReader(probe.order)

        def read(cells: list[str], line: int) -> float | None:
            try:
                return reader.seconds(text(cells))
            except AmbiguousDateError:
                raise BoardlifeError(
                    f"{table.name}: line {line}: {text(cells).strip()!r} may be day first or month first: "
                    "give --dates dmy or --dates mdy"
                ) from None

        return read

    return Timeline(columns, True, "s", new_reader(), new_reader, is_text=True)


def _scan_for_date_order(table: TableSchema, probe: TimestampReader, text: Callable[[list[str]], str]) -> None:
    """Read ahead through the file, until a date shows its order."""
    again = Table(table.name)
    try:
        for _, cells in again.rows():
            if timestamp := parse_timestamp(text(cells)):
                probe.observe(timestamp)
            if probe.order:
                return
    finally:
        again.close()
