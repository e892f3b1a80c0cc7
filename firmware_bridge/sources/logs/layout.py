"""How a table is laid out in its file. `detection` works this out from the first lines, and `table` reads by it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

from firmware_bridge.columns import Column, parse_header
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import NamedTuple

Rows = Iterator[tuple[int, list[str]]]  # each row's line number and cells
TimedRow = tuple[int, float, list[str]]  # with its time between the two
TimedRows = Iterator[TimedRow]

MAX_COLUMNS = 4096
KEYED = "="  # in place of a separator, for lines that name their own values
_COMMENT = re.compile(r"\s*(#|//|%)(?![A-Z/0]+[!?]?\s*$)")  # but not #N/A or #DIV/0!


class Layout(NamedTuple):
    """A table's separator, columns and first rows. Lines are numbered from 1."""

    separator: str  # a character, KEYED, or SPACES or WHOLE from `cells`
    columns: list[Column]
    header: list[str]  # its cells as written; empty where there is none
    header_lines: list[int]
    first_line: int  # of the data
    width: int  # the cells in a complete row; 0 where short rows are usual in this file
    rows: list[list[str]]  # the first rows of data,
    lines: list[int]  # and their line numbers
    prefixed: bool = False  # whether the first column is a terminal's time prefix
    format_name: str = ""  # of the format that was translated into this table, which then has no separator


TimeReader = Callable[[list[str], int], "float | None"]  # from a row's cells and line number


class Timeline(NamedTuple):
    """Where a table keeps its time, and how to read it. `stamped` times are dates; the others are age."""

    columns: tuple[int, ...]  # one; or its parts, such as a date and a clock
    stamped: bool
    unit: str
    read: TimeReader  # it must be given the rows in order, since it counts midnights
    new_reader: Callable[[], TimeReader]  # for another pass
    scale: tuple[float, float] | None = None  # the gain and offset, where the time is one number
    is_text: bool = False  # whether it is a timestamp in one cell, or a date and a clock in two


def keyed_layout(names: Sequence[str], records: dict[int, dict[str, str]]) -> Layout:
    """The layout of lines that name their values, from the columns' names and each line's number and named cells."""
    rows = [[record.get(name, "") for name in names] for record in records.values()]
    return Layout(KEYED, list(map(parse_header, names)), list(names), [], min(records), 0, rows, list(records))


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row begins with `#`, `//` or `%`. A spreadsheet's error code is no comment."""
    return bool(cells and _COMMENT.match(cells[0]))


def check_width(columns: int, name: str) -> None:
    """Raise BoardlifeError if the source called `name` has too many columns."""
    if columns > MAX_COLUMNS:
        raise BoardlifeError(f"{name}: more than {MAX_COLUMNS:,} columns: export only those that you need")
