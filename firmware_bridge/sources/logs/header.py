"""Finds the columns' names and units among the rows above a table's data."""

from __future__ import annotations

from collections.abc import Sequence

from firmware_bridge import units
from firmware_bridge.columns import Column, names_time, parse_header
from firmware_bridge.sources.logs.cells import SPACES
from firmware_bridge.sources.logs.layout import is_comment
from firmware_bridge.sources.logs.row_types import EMPTY, TEXT, TypedRow
from firmware_bridge.typed import NamedTuple


class Header(NamedTuple):
    """The rows that name a table's columns. All three lists are empty where there are none."""

    cells: list[str]
    unit_cells: list[str]  # of a row of units below the names
    lines: list[int]


def _is_names_row(row: TypedRow, width: int) -> bool:
    filled = len(row.types) - row.types.count(EMPTY)
    return TEXT in row.types[:2] and len(row.cells) >= width and filled > 0.5 * width


def _is_unit(cell: str) -> bool:
    return cell[0] in "([" or (units.is_known(cell) and (len(cell) < 5 or cell.islower()))


def _has_time_name(row: TypedRow) -> bool:
    return any(names_time(parse_header(cell)) for cell in row.cells if cell and not _is_unit(cell))


def _is_units_row(row: TypedRow, above: TypedRow) -> bool:
    """Mostly units, or some that are plainly degrees. But `time,C,F` below a title is names."""
    cells = [cell for cell in row.cells if cell.strip("-")]
    if row.values or not cells or (_has_time_name(row) and not _has_time_name(above)):
        return False
    in_degrees = any(cell.lower().startswith(("°", "deg")) and units.is_known(cell) for cell in cells)
    return in_degrees or 2 * sum(map(_is_unit, cells)) >= len(cells)


def _is_remark(row: TypedRow, separator: str) -> bool:
    """A comment, unless its `#` is a cell of its own: that is the name of a column of row numbers."""
    return is_comment(row.cells) and (row.cells[0] != "#" or separator == SPACES)


def _uncommented(row: TypedRow, separator: str) -> list[str]:
    cells = [row.cells[0].lstrip("#/% "), *row.cells[1:]]
    return cells[1:] if separator == SPACES and not cells[0] else cells


def find_header(above: Sequence[TypedRow], width: int, separator: str) -> Header:
    """The header among the rows above the data, whose own rows have `width` cells."""
    rows = [row for row in above if not row.is_ruler]
    plain = [row for row in rows if not _is_remark(row, separator)]
    last = plain[-3:]  # a third row may say how each column was sampled
    for names, below in reversed(list(zip(last, last[1:]))):
        is_last = below is last[-1] or not _has_time_name(last[-1])
        if is_last and _is_units_row(below, names) and _is_names_row(names, width):
            return Header(names.cells, below.cells, [row.line for row in last if row.line >= names.line])
    for row in reversed(plain[-3:]):
        if _is_names_row(row, width):
            return Header(row.cells, [], [row.line])
    if rows and is_comment(rows[-1].cells):  # as numpy and gnuplot write a header
        cells = _uncommented(rows[-1], separator)
        if len(cells) == width:
            return Header(cells, [], [rows[-1].line])
    if plain and not plain[-1].values and len(plain[-1].types) > 1:  # too few names, for the caller to refuse
        return Header(plain[-1].cells, [], [plain[-1].line])
    return Header([], [], [])


def column_names(header: Header, width: int, separator: str) -> list[str]:
    """The header's cells, less empty ones beyond the data's width."""
    names = list(header.cells)
    if separator == SPACES and len(names) == width + 1 and "date time" in " ".join(names).lower():
        # Two words head what the rows hold as one cell.
        lowered = [name.lower() for name in names]
        at = lowered.index("time") if "time" in lowered else 1
        names[at - 1 : at + 1] = ["time"]
    while len(names) > width and not names[-1]:
        names.pop()
    return names


def make_columns(names: Sequence[str], unit_cells: Sequence[str]) -> list[Column]:
    """A column for each name; one with none is called by its position. A row of units overrides the names' own."""
    columns = [parse_header(name or str(position)) for position, name in enumerate(names, 1)]
    for i, cell in enumerate(unit_cells[: len(columns)]):
        if cell.strip("-()[] ") and (_is_unit(cell) or units.is_known(cell) or not names_time(columns[i])):
            columns[i] = columns[i]._replace(unit=units.canonical(cell.strip("()[] ")))
    return columns
