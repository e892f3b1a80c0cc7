"""Lines to cells: separators and quoting."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

SPACES = " "
WHOLE = "\n"  # never within a line: the line is one cell
_QUOTED_LINES = 20

# Columns parted by spaces: a date with its time is one cell, and so is a name with its unit.
_WORD = re.compile(
    r'"[^"]*"|\d{1,4}[-/.]\d\d?[-/.]\d{1,4} +\d\d?:\d\S*(?: [AaPp][Mm]\b)?|\d\d?:\d\d\S* [AaPp][Mm]\b'
    r"|[^\s\d(\[]\S* [(\[][^()\[\]]{1,20}[)\]]|\S+(?: °[CF]\b)?"
)


def split_line(line: str, separator: str) -> list[str]:
    """One line's cells, without their quotes. `separator` is a character, SPACES or WHOLE."""
    if separator == SPACES:
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' not in line:
        return line.split(separator)
    if separator == WHOLE:
        return [line.strip().strip('"')]
    import csv  # only a file with quotes pays its memory

    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line number and cells. A quoted cell may span lines; a stray quote damages only one."""
    pending: list[tuple[int, str]] = []
    simple = separator != SPACES
    opens = re.compile(rf'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*$')
    closes = re.compile(rf'(?:[^"]|"")*" *(?:$|{re.escape(separator)})')
    for number, line in enumerate(lines, 1):
        if simple and not pending and '"' not in line:
            yield number, line.split(separator)
            continue
        odd_quotes = line.count('"') % 2
        if pending and odd_quotes and closes.match(line):
            yield pending[0][0], split_line(" ".join([*(text for _, text in pending), line]), separator)
            pending.clear()
        elif pending and not odd_quotes and len(pending) < _QUOTED_LINES:
            pending.append((number, line))
        else:
            yield from ((n, split_line(text, separator)) for n, text in pending)
            pending.clear()
            if odd_quotes and opens.search(line):
                pending.append((number, line))
            else:
                yield number, split_line(line, separator)
    yield from ((n, split_line(text, separator)) for n, text in pending)
