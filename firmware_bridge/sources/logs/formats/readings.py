"""For tools that name each reading as they print it: gathers the readings into rounds, and the rounds into a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.layout import MAX_COLUMNS
from firmware_bridge.typed import NamedTuple


class Record(NamedTuple):
    """What a line or a round of lines says. With neither a time nor readings, it was not understood."""

    line: int
    time: str = ""
    readings: Sequence[tuple[str, str]] = ()  # each one's title and cell


def title(name: str, unit: str) -> str:
    """A column's header."""
    return f"{name} ({unit})" if unit else name


def rounds(records: Iterable[Record]) -> Iterator[Record]:
    """Join records, each with the time of the first, until a title comes again."""
    first, cells = Record(0), dict[str, str]()
    for record in records:
        if not record.readings:
            yield record
            continue
        if len(cells) > MAX_COLUMNS or any(name in cells for name, _ in record.readings):
            yield first._replace(readings=list(cells.items()))
            cells = {}
        if not cells:
            first = record
        cells.update(record.readings)
    if cells:
        yield first._replace(readings=list(cells.items()))


def dated_rounds(records: Iterable[Record]) -> Iterator[Record]:
    """Join the records of a loop that prints the date once a round: first, or last if the file begins without it."""
    line, time, date_is_last = 0, "", None
    readings: list[tuple[str, str]] = []
    for record in records:
        if not record.time and not record.readings:
            yield record
            continue
        if date_is_last is None:
            date_is_last = not record.time
        # A loop may also put the same date before each of its lines.
        continues = record.time == time and record.readings and set(dict(record.readings)).isdisjoint(dict(readings))
        if readings and ((record.time and not date_is_last and not continues) or len(readings) > MAX_COLUMNS):
            yield Record(line, time, readings)
            time, readings = "", []
        if not readings:
            line = record.line
        time = record.time or time
        readings += record.readings
        if record.time and date_is_last:
            if readings:
                yield Record(line, time, readings)
            time, readings = "", []
    if readings:
        yield Record(line, time, readings)


def _cells(record: Record) -> dict[str, str]:
    """A title that comes again within a round is numbered: `volt (V)`, `volt 2 (V)`."""
    cells, seen = {}, Counter[str]()
    for header, cell in record.readings:
        seen[header] += 1
        name, bracket, unit = header.partition(" (")
        cells[header if seen[header] == 1 else f"{name} {seen[header]}{bracket}{unit}"] = cell
    return cells


def tabulate(parse: Callable[[Lines], Iterable[Record]], head: Sequence[str], lines: Lines) -> Rows:
    """The table of the records that `parse` finds. Its columns are those of the first lines, `head`.

    A record with a reading that has no column is also reported as not understood.
    """
    first = [record for record in parse(enumerate(head, 1)) if record.readings]
    titles = dict.fromkeys(header for record in first for header in _cells(record))
    for header in list(titles):
        if " (" in header:  # the same name without its unit is from a line that was cut short
            titles.pop(header.rpartition(" (")[0], None)
    timed = any(record.time for record in first)
    yield first[0].line if first else 1, ["time"] * timed + list(titles)
    for record in parse(lines):
        cells = _cells(record)
        if not cells or not cells.keys() <= titles.keys():
            yield record.line, []
        if not titles.keys().isdisjoint(cells):
            yield record.line, [record.time] * timed + [cells.get(header, "") for header in titles]
