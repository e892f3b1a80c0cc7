"""HWiNFO's sensor log. Its clocks are not padded, and it ends with the names again and a row of devices."""

from __future__ import annotations

import re
from collections.abc import Sequence

from firmware_bridge.sources.logs.cells import split_line
from firmware_bridge.sources.logs.formats import Lines, Rows

NAME = "HWiNFO"

_ROW = re.compile(r"\d\d?\.\d\d?\.\d{4}[,;]\d\d?:\d\d?:\d\d?[.,;]")
_YES_AND_NO = re.compile(r"\[([^\W\d]+)/([^\W\d]{2,})\]$")  # in the user's language


def fits(head: Sequence[str]) -> bool:
    """Whether names with units in square brackets head rows with the tool's date and time."""
    named = head[0].startswith(("Date,Time,", "Date;Time;")) and "]" in head[0]
    return named and any(map(_ROW.match, head[1:3]))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """Yes and No become 1 and 0. A sensor that appears later adds a cell with no name, which is left out."""
    separator = head[0][len("Date")]
    names = split_line(head[0].rstrip(separator), separator)
    flags = {i: {word[1]: "1", word[2]: "0"} for i, name in enumerate(names) if (word := _YES_AND_NO.search(name))}
    yield 1, [name[: name.rindex("[")].strip() if i in flags else name for i, name in enumerate(names)]
    for number, line in lines:
        if not line.strip() or line.startswith(("Date", 2 * separator)):
            continue
        cells = split_line(line, separator)[: len(names)]
        if len(cells) < len(names) or not _ROW.match(line):
            yield number, []
            continue
        cells[1] = re.sub(r"(?<=:)(?=\d\b)", "0", cells[1])
        for i, words in flags.items():
            cells[i] = words.get(cells[i], cells[i])
        yield number, cells
