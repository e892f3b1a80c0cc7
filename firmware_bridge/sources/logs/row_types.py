"""Classifies the cells of a file's first rows, and tells the data from the preamble above it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from firmware_bridge.sources.logs import numbers
from firmware_bridge.sources.logs.cells import records
from firmware_bridge.sources.logs.layout import MAX_COLUMNS, is_comment
from firmware_bridge.sources.logs.timestamps import parse_timestamp
from firmware_bridge.typed import NamedTuple

VALUE, TEXT, FAILED, EMPTY = "v", "t", "f", " "  # a value is a number or a time; a failed reading is such as NaN
_MAX_CELLS, _MIN_ROWS = 5_000, 8  # classified for each separator: a bound on start-up time and memory


class TypedRow(NamedTuple):
    """A row that is not blank, with the type of each cell."""

    line: int
    cells: list[str]  # stripped
    types: str  # a letter for each cell, up to the last that is not empty

    @property
    def values(self) -> int:
        """How many cells hold a number or a time."""
        return self.types.count(VALUE)

    @property
    def texts(self) -> int:
        """How many cells hold words."""
        return self.types.count(TEXT)

    @property
    def weight(self) -> float:
        """How much the row looks like data: its values, discounted by its share of text."""
        values = self.values
        return values * values / (values + self.texts) if values else 0.0

    @property
    def is_ruler(self) -> bool:
        """Whether it is only a drawn line, such as `-----+-----`."""
        return not "".join(self.cells).strip("-=_+:*| ")


def _cell_type(cell: str) -> str:
    if not cell:
        return EMPTY
    digits = cell.strip("<>+ ").replace(".", "", 1).replace(",", "", 1)  # >500 and 500+ are data too
    if digits.isdecimal() or numbers.is_number(cell) or parse_timestamp(cell):
        return VALUE
    return FAILED if numbers.is_failed(cell) else TEXT


def classify_rows(lines: Sequence[str], separator: str) -> list[TypedRow]:
    """The first rows as this separator cuts them, less the blank ones. All of a comment is text."""
    rows, cells_seen = [], 0
    shared = dict[str, str]().setdefault  # readings repeat, and these rows are the reader's peak of memory
    for number, raw_cells in records(lines, separator):
        cells = [shared(cell, cell) for cell in map(str.strip, raw_cells[: MAX_COLUMNS + 1])]
        types = "".join(map(_cell_type, cells)).rstrip(EMPTY)
        if types:
            rows.append(TypedRow(number, cells, TEXT * len(types) if is_comment(cells) else shared(types, types)))
        cells_seen += len(cells)
        if cells_seen > _MAX_CELLS and len(rows) > _MIN_ROWS:
            break
    return rows


def find_body(rows: Sequence[TypedRow]) -> list[TypedRow]:
    """The heaviest run of rows with values that no row of text interrupts. It is empty if no row has a value."""
    runs: list[list[TypedRow]] = [[]]
    for row in rows:
        if row.values:
            runs[-1].append(row)
        elif row.texts and not is_comment(row.cells):
            runs.append([])
    return max(runs, key=lambda run: sum(row.weight for row in run))


def _numeric_columns(body: Sequence[TypedRow], width: int) -> list[int]:
    """Judged by the body's second half, since the first may still be preamble."""
    later_types = (row.types.ljust(width, EMPTY) for row in body[len(body) // 2 :])
    tallies = map(Counter, zip(*later_types))
    return [i for i, tally in enumerate(tallies) if tally[VALUE] > tally[TEXT]] or [0]


def _has_values_in(row: TypedRow, columns: Sequence[int]) -> bool:
    types = [row.types[i] for i in columns if i < len(row.types)]
    return VALUE in types and types[0] != TEXT and types.count(VALUE) >= types.count(TEXT)


def _could_be_header(row: TypedRow, width: int) -> bool:
    return not row.values and row.texts > 0.6 * width and not is_comment(row.cells)


def _could_be_data(row: TypedRow) -> bool:
    """Rows of failed readings, or with a word for a number, are data too."""
    only_failed = not row.texts and not row.is_ruler
    return row.types[0] == VALUE or row.values >= max(1, row.texts) or only_failed


def _has_bad_number(row: TypedRow, body: Sequence[TypedRow], numeric: Sequence[int]) -> bool:
    """Whether a row without a value is data all the same: it has `n/a` for its numbers, or the body's own words."""
    types = {row.types[i] for i in numeric if i < len(row.types)}
    words = [i for i, kind in enumerate(row.types) if kind == TEXT and i not in numeric]
    repeated = sum(any(other.cells[i : i + 1] == [row.cells[i]] for other in body) for i in words)
    return bool(words) and ((FAILED in types and TEXT not in types) or 2 * repeated >= len(words))


def find_first_data_row(rows: Sequence[TypedRow], body: Sequence[TypedRow], width: int) -> int:
    """The index in `rows` of the first that is shaped like the body and is not part of a preamble."""
    numeric = _numeric_columns(body, width)
    like_body = [i for i, row in enumerate(rows) if _has_values_in(row, numeric)] or [rows.index(body[0])]
    full_width = [i for i in like_body if len(rows[i].cells) > numeric[-1]] or like_body
    # A preamble may hold a row or two that look like data, so the header is sought as far as the third.
    search_end = full_width[min(2, len(full_width) - 1)]
    header = next((i for i in range(search_end) if _could_be_header(rows[i], width)), None)
    if header is None:
        return full_width[0]
    first = next(i for i in like_body if i > header)
    while first - 1 > header and (_could_be_data(rows[first - 1]) or _has_bad_number(rows[first - 1], body, numeric)):
        first -= 1
    return first
