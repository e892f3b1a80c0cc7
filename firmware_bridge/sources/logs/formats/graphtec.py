"""Graphtec's midi LOGGER: settings, then names, units, and rows whose milliseconds have a column of their own."""

from __future__ import annotations

import re
from collections.abc import Sequence

from firmware_bridge.sources.logs.cells import split_line
from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.readings import title

NAME = "Graphtec"

_UNITS_ROW = re.compile(r'"?NO\."?([,;\t])"?Time\b', re.I)
_FRACTION_DIGITS = {"ms": 3, "us": 6}


def _find_units(head: Sequence[str]) -> tuple[int, str] | None:
    """The index of the line of units, and the separator."""
    found = [(i, match[1]) for i, line in enumerate(head) if i and (match := _UNITS_ROW.match(line))]
    return found[1] if len(found) > 1 and found[1][0] == found[0][0] + 1 else next(iter(found), None)


def fits(head: Sequence[str]) -> bool:
    """Whether the logger's line of units is there."""
    return _find_units(head) is not None


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """The time and each channel, without the row numbers and alarms."""
    at, separator = _find_units(head) or (1, ",")
    names, units = ([cell.strip() for cell in split_line(line, separator)] for line in head[at - 1 : at + 1])
    digits = _FRACTION_DIGITS.get("".join(units[2:3]), 0)
    first = 3 if digits else 2
    channels = [i for i, name in enumerate(names[: len(units)]) if i >= first and name and not name.startswith("Alarm")]
    yield at, ["time", *(title(names[i], units[i]) for i in channels)]
    for number, line in lines:
        if number <= at + 1 or not line.strip():
            continue
        cells = [cell.strip() for cell in split_line(line, separator)]
        if len(cells) <= max(channels, default=2) or not cells[0].isdigit():
            yield number, []
            continue
        has_seconds = cells[1].count(":") == 2  # a spreadsheet may have dropped them
        time = f"{cells[1]}.{cells[2].zfill(digits)}" if digits and has_seconds else cells[1]
        yield number, [time, *(cells[i].replace(" ", "") for i in channels)]
