"""Times that are spread over columns: year to second, or a fraction of a second beside the clock."""

from __future__ import annotations

from collections.abc import Sequence

from firmware_bridge import units
from firmware_bridge.columns import key
from firmware_bridge.sources.logs.layout import Timeline, TimeReader
from firmware_bridge.sources.logs.schema import TableSchema
from firmware_bridge.sources.logs.timestamps import days_since_1970

_CLOCK_PARTS = (("hour", "hr", "hh"), 3600), (("minute", "min", "mm"), 60), (("second", "sec", "ss"), 1)


def calendar_timeline(table: TableSchema) -> Timeline | None:
    """From columns called year, month and day, and any of hour, minute and second; None if they are not there."""
    places = {key(column.name).removesuffix("s"): i for i, column in enumerate(table.columns)}
    if not all(name in places and table.is_numeric(places[name]) for name in ("year", "month", "day")):
        return None
    clock = {places[name]: size for names, size in _CLOCK_PARTS for name in names if name in places}
    columns = places["year"], places["month"], places["day"], *clock

    def read(cells: list[str], line: int) -> float | None:
        parts = [part for i in columns if (part := table.number(cells[i], i, line)) is not None]
        if len(parts) < len(columns):
            return None
        year, month, day = map(int, parts[:3])
        days = days_since_1970(year + 2000 * (year < 100), month, day)
        return None if days is None else days * 86400 + sum(a * b for a, b in zip(parts[3:], clock.values()))

    return Timeline(columns, True, "s", read, lambda: read)


def _fits(times: Sequence[float], fractions: Sequence[float], is_certain: bool) -> bool:
    """Whether the fractions order the rows within each second. A ping's `ms` does not."""
    if not all(0 <= fraction < 1 for fraction in fractions) or any(time % 1 for time in times):
        return False
    steps = [b - a for a, b, start, end in zip(fractions, fractions[1:], times, times[1:]) if start == end]
    return is_certain or (bool(steps) and (min(steps) > 0 or max(steps) < 0))


def with_fraction(table: TableSchema, timeline: Timeline, column: int) -> Timeline:
    """The timeline with this column added to its whole seconds, if that is what the column holds; else unchanged."""
    name, unit = key(table.columns[column].name), table.columns[column].unit
    size = units.SECONDS.get(units.canonical(name), units.SECONDS.get(unit, 1.0))

    def fraction(cells: list[str], line: int) -> float:
        return (table.number(cells[column], column, line) or 0.0) * size

    def new_reader() -> TimeReader:
        whole = timeline.new_reader()
        return lambda cells, line: None if (time := whole(cells, line)) is None else time + fraction(cells, line)

    first = table.first_times(timeline)
    fractions = [fraction(cells, line) for line, _, cells in first]
    if not _fits([time for _, time, _ in first], fractions, name.startswith(("frac", "subsec", "millisec"))):
        return timeline
    return Timeline((*timeline.columns, column), True, "s", new_reader(), new_reader)
