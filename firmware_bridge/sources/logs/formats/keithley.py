"""A reading buffer saved by a Keithley DMM6500, DAQ6510, DMM7510 or 2450: a row for each reading, with its unit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from firmware_bridge.sources.logs.cells import split_line
from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.dates import from_month_first
from firmware_bridge.sources.logs.formats.readings import Record, rounds, tabulate, title

NAME = "Keithley"

_UNITS = {"Volt DC": "V", "Volt AC": "V", "Amp DC": "A", "Amp AC": "A", "Watt DC": "W", "Hertz": "Hz"}


def _separator(line: str) -> str:
    return max(",;\t", key=line.count)


def _header(line: str) -> list[str]:
    names = [name.strip() for name in split_line(line, _separator(line))] if "Reading" in line else []
    timed = "Fractional Seconds" in names or ("Relative Time" in names and ("Unit" in names or "Channel" in names))
    return names if "Reading" in names and timed else []


def _time(row: dict[str, str]) -> str:
    _, point, fraction = row.get("Fractional Seconds", "").replace(",", ".").partition(".")
    if "Time" in row:
        return from_month_first(f"{row.get('Date', '')} {row['Time']}{point}{fraction}".strip())
    return f"{row['Seconds']}{point}{fraction}" if "Seconds" in row else row.get("Relative Time", "")


def _readings(names: Sequence[str], cells: Sequence[str], channel: str) -> Iterator[tuple[str, str]]:
    """A source-measure unit also records the `Value` that it sources. Each has its `Unit` after it."""
    for i, name in enumerate(names):
        if name in ("Reading", "Value"):
            unit = cells[i + 1] if "Unit" in names[i + 1 : i + 2] else ""
            yield title(f"CH{channel}" if channel.isdigit() else name, _UNITS.get(unit, unit)), cells[i]


def _records(lines: Lines) -> Iterator[Record]:
    names, separator = list[str](), ","
    for number, line in lines:
        if header := _header(line):
            names, separator = header, _separator(line)
        elif names and line.strip():
            cells = [cell.strip() for cell in split_line(line, separator)]
            if len(cells) < len(names):
                yield Record(number)
            else:
                row = dict(zip(names, cells))
                yield Record(number, _time(row), list(_readings(names, cells, row.get("Channel", ""))))


def fits(head: Sequence[str]) -> bool:
    """Whether a line has the buffer's column names."""
    return any(map(_header, head))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """A row for each reading, or for each scan of several channels."""
    table = tabulate(lambda some: rounds(_records(some)), head, lines)
    number, titles = next(table)
    yield number, ["time (s)" if header == "time" else header for header in titles]
    yield from table
