"""The layout and rows of a file that a `Format` translates into a table."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.formats import Format
from firmware_bridge.sources.logs.header import make_columns
from firmware_bridge.sources.logs.layout import Layout, Rows, check_width
from firmware_bridge.sources.logs.text import TextFile

_FIRST_ROWS, _FIRST_CELLS, _MIN_ROWS = 400, 5_000, 8


def translate(text: TextFile, found: Format, lines_ready: int) -> tuple[Layout, Rows]:
    """The layout, and all the rows below the header. A line that was not understood is a row of no cells.

    A pipe is awaited beyond its `lines_ready` only for the first row. Raises BoardlifeError if there is no row.
    """
    lines_read = 0

    def numbered() -> Iterator[tuple[int, str]]:
        nonlocal lines_read
        for line in text:
            lines_read += 1
            yield lines_read, line

    rows = found.rows(numbered())
    header_line, header = next((row for row in rows if row[1]), (0, list[str]()))
    check_width(len(header), text.name)
    first, understood = [], {}
    for line, cells in rows:
        first.append((line, cells))
        if cells:
            understood[len(first)] = line, [cell.strip() for cell in cells]
        is_enough = len(understood) > _MIN_ROWS and len(understood) * len(header) > _FIRST_CELLS
        if is_enough or len(first) >= _FIRST_ROWS or (understood and not text.rereadable and lines_read >= lines_ready):
            break
    if not understood:
        raise BoardlifeError(f"{text.name}: it looks like {found.name}, but no row of readings follows")
    lines, first_rows = [line for line, _ in understood.values()], [cells for _, cells in understood.values()]
    named = header if all(header) else []
    layout = Layout("", make_columns(header, []), named, [header_line], lines[0], len(header), first_rows, lines)
    return layout._replace(format_name=found.name), chain(first, rows)
