"""Campbell Scientific's TOA5: a line about the logger, then names, units and the kind of processing."""

from __future__ import annotations

import re
from collections.abc import Sequence

from firmware_bridge.sources.logs.cells import split_line
from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.readings import title

NAME = "Campbell Scientific TOA5"

_START = re.compile(r'"?TOA5"?([,;\t])')
_HEADER_LINES = 4
_UNITS = {"TS": "", "RN": "", "Volts": "V", "volts": "V", "mVolts": "mV", "Amps": "A", "unitless": ""}


def fits(head: Sequence[str]) -> bool:
    """Whether the file begins with the format's name."""
    return len(head) > _HEADER_LINES and bool(_START.match(head[0]))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """The records. Files may be joined end to end; a table with other names or units is not understood."""
    separator = head[0].lstrip('"TOA5')[0]
    names, units = (split_line(line, separator) for line in head[1:3])
    units += [""] * len(names)
    yield 2, [title(name, _UNITS.get(unit, unit)) for name, unit in zip(names, units)]
    position, same_table = 0, True
    for number, line in lines:
        position = 0 if _START.match(line) else position + 1
        if position < _HEADER_LINES - 1:
            same_table = position == 0 or (same_table and line == head[position])
        elif position >= _HEADER_LINES and line.strip():
            cells = split_line(line, separator)
            yield number, cells if same_table and len(cells) == len(names) else []
