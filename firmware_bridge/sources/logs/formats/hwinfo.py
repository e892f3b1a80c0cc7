"""HWiNFO's sensor log. Its clocks are not padded, and it ends with the names again and a row of devices."""

from __future__ import annotations

import re
from collections.abc import Sequence

from firmware_bridge.sources.logs.cells import split_line
from firmware_bridge.sources.logs.formats import Lines, Rows

NAME = "HWiNFO"

_NAMES = re.compile(r'\s*"?Date"? *([,;\t]) *"?Time"? *\1.*\]')
_ROW = re.compile(r'\s*"?\d\d?\.\d\d?\.\d{4}"? *[,;\t] *"?\d\d?:\d\d?:\d\d?\b')
_YES_AND_NO = re.compile(r"\[([^\W\d]+)/([^\W\d]{2,})\]$")  # in the user's language


def _find_names(head: Sequence[str]) -> tuple[int, str] | None:
    """The number of the line of names, and the separator."""
    for number, line in enumerate(head, 1):
        if (names := _NAMES.match(line)) and any(map(_ROW.match, head[number : number + 1])):
            return number, names[1]
    return None


def fits(head: Sequence[str]) -> bool:
    """Whether names with units in square brackets head rows with the tool's date and time."""
    return _find_names(head) is not None


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """Yes and No become 1 and 0. A sensor that appears later adds a cell with no name, which is left out."""
    at, separator = _find_names(head) or (1, ",")
    names = [name.strip() for name in split_line(head[at - 1].rstrip(separator + " "), separator)]
    flags = {i: {word[1]: "1", word[2]: "0"} for i, name in enumerate(names) if (word := _YES_AND_NO.search(name))}
    yield at, [name[: name.rindex("[")].strip() if i in flags else name for i, name in enumerate(names)]
    for number, line in lines:
        cells = [cell.strip() for cell in split_line(line, separator)[: len(names)]]
        if not any(cells[:2]) or cells[0] == "Date":
            continue
        if len(cells) < len(names) or not _ROW.match(line):
            yield number, []
            continue
        cells[1] = re.sub(r"(?<=:)(?=\d\b)", "0", cells[1])
        for i, words in flags.items():
            cells[i] = words.get(cells[i], cells[i])
        yield number, cells
