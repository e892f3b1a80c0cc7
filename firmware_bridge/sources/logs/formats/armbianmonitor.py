"""`armbianmonitor -m`, and sbc-bench's monitor, which has the same columns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.readings import Record, tabulate, title

NAME = "armbianmonitor"

_HEADER = re.compile(r"Time +(\S.*?) +(load %cpu %sys .*)")
_ROW = re.compile(r"(\d\d:\d\d:\d\d):? +(?:([\d/ ]+?) ?MHz|n/a|-+)? *(\d+[.,]\d\d +\d+%.*)")
_CELL = re.compile(r"(-?[\d.,]+)(?:/\d+| ?(°?C|%|V|mW))?|\S+")  # a cooling state is written as 1/4


def _clocks(heading: str, cell: str, others: Sequence[str]) -> list[tuple[str, str]]:
    """There is a clock for each cluster: `big.LITTLE` heads `1800/1400MHz`."""
    values, names = re.findall(r"\d+", cell), re.split("[./]", heading)
    if len(names) != len(values) or heading in others:  # older versions call the temperature CPU too
        names = ["cpu_freq"] * len(values)
    return [(title(name, "MHz"), value) for name, value in zip(names, values)]


def _records(lines: Lines) -> Iterator[Record]:
    clocks, names = "", list[str]()
    for number, line in lines:
        if header := _HEADER.fullmatch(line.strip()):
            clocks, names = header[1], header[2].replace("%cpu", "cpu_load").split()  # or `CPU` would find it
        elif (row := _ROW.fullmatch(line.strip())) and len(cells := _CELL.findall(row[3])) == len(names):
            readings = [(title(name, unit), value) for name, (value, unit) in zip(names, cells) if value]
            yield Record(number, row[1], _clocks(clocks, row[2] or "", names) + readings)
        elif line.strip() and not line.startswith("Stop monitoring"):
            yield Record(number)


def fits(head: Sequence[str]) -> bool:
    """Whether a row follows the tool's header."""
    return any(record.readings for record in _records(enumerate(head, 1)))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """A row for each line of readings, without the header that the tool repeats."""
    return tabulate(_records, head, lines)
