"""Lines to cells: separators and quoting."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator

SPACES = " "
WHOLE = "\n"  # never within a line: the line is one cell
_QUOTED_LINES = 20

# Columns parted by spaces: a date with its time is one cell, and so is a name with its unit.
_WORD = re.compile(
    r'"[^"]*"|\d{1,4}[-/.]\d\d?[-/.]\d{1,4} +\d\d?:\d\d\S*(?: [AaPp][Mm]\b)?|\d\d?:\d\d\S* [AaPp][Mm]\b'
    r"|[^\s\d(\[]\S* [(\[][^()\[\]]{1,20}[)\]]|\S+(?: °[CF]\b)?"
)


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' not in line:
        return line.split(separator)
    if separator == WHOLE:
        return [line.strip().strip('"')]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line number and cells. A quoted cell may span lines; a stray quote spoils one."""
    held: list[tuple[int, str]] = []
    simple = separator != SPACES
    opens = re.compile(rf'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*$')
    closes = re.compile(rf'(?:[^"]|"")*" *(?:$|{re.escape(separator)})')
    for number, line in enumerate(lines, 1):
        if simple and not held and '"' not in line:
            yield number, line.split(separator)
            continue
        odd = line.count('"') % 2
        if held and odd and closes.match(line):
            yield held[0][0], split_line(" ".join([*(text for _, text in held), line]), separator)
            held.clear()
        elif held and not odd and len(held) < _QUOTED_LINES:
            held.append((number, line))
        else:
            yield from ((n, split_line(text, separator)) for n, text in held)
            held.clear()
            if odd and opens.search(line):
                held.append((number, line))
            else:
                yield number, split_line(line, separator)
    yield from ((n, split_line(text, separator)) for n, text in held)
