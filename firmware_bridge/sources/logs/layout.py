"""Finds a table within its first lines: the separator, the header, the units and where the data starts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from firmware_bridge import units
from firmware_bridge.columns import Column, parse_header
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs import numbers
from firmware_bridge.sources.logs.cells import SPACES, WHOLE, records
from firmware_bridge.sources.logs.stamps import parse_stamp

MAX_COLUMNS = 4096
_CELLS_SEEN = 5_000  # of the first lines, for each separator: a bound on start-up time and memory
_COMMENT = re.compile(r"\s*(#|//|%)(?![A-Z/0]+[!?]?\s*$)")  # but not #N/A or #DIV/0!


class Layout(NamedTuple):
    separator: str
    columns: list[Column]
    header: list[str]  # its cells as written; empty where there is none
    header_lines: list[int]
    first_line: int  # of the data
    width: int  # of a complete row; 0 where short rows are this file's habit
    rows: list[list[str]]  # the first rows of data,
    lines: list[int]  # and their line numbers
    prefixed: bool = False  # whether the first column is a terminal's time prefix


class _Row(NamedTuple):
    line: int
    cells: list[str]  # stripped
    kinds: str  # for each cell up to the last that is not empty: v(alue), t(ext), f(ailed) or a space

    @property
    def weight(self) -> float:
        """How much the row looks like data: its values, discounted by its share of text."""
        values = self.kinds.count("v")
        return values * values / (values + self.kinds.count("t")) if values else 0.0


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells and _COMMENT.match(cells[0]))


def _kind(cell: str) -> str:
    if not cell:
        return " "
    if cell.replace(".", "", 1).isdecimal() or numbers.is_number(cell) or parse_stamp(cell):
        return "v"
    return "f" if numbers.is_failed(cell) else "t"


def _classify(lines: Sequence[str], separator: str) -> list[_Row]:
    rows, seen = [], 0
    for number, cells in records(lines, separator):
        if len(cells) > MAX_COLUMNS:
            cells = cells[: MAX_COLUMNS + 1]
        cells = [cell.strip() for cell in cells]
        kinds = "".join(map(_kind, cells)).rstrip()
        if kinds:
            rows.append(_Row(number, cells, "t" * len(kinds) if is_comment(cells) else kinds))
        seen += len(cells)
        if seen > _CELLS_SEEN and len(rows) > 8:
            break
    return rows


def _body(rows: Sequence[_Row]) -> list[_Row]:
    """The heaviest run of rows with values that no row of text interrupts."""
    runs: list[list[_Row]] = [[]]
    for row in rows:
        if "v" in row.kinds:
            runs[-1].append(row)
        elif "t" in row.kinds and not is_comment(row.cells):
            runs.append([])
    return max(runs, key=lambda run: sum(row.weight for row in run))


def _first_data(rows: Sequence[_Row], body: Sequence[_Row], width: int) -> int:
    """The index of the first row that is shaped like the body and is not part of a preamble."""
    tallies = [Counter(kinds) for kinds in zip(*(row.kinds.ljust(width) for row in body[len(body) // 2 :]))]
    numeric = [i for i, tally in enumerate(tallies) if tally["v"] > tally["t"]] or [0]

    def is_data(row: _Row) -> bool:
        kinds = [row.kinds[i] for i in numeric if i < len(row.kinds)]
        return "v" in kinds and kinds[0] != "t" and kinds.count("v") >= kinds.count("t")

    def is_header(row: _Row) -> bool:
        return "v" not in row.kinds and row.kinds.count("t") > 0.6 * width and not is_comment(row.cells)

    data = [i for i, row in enumerate(rows) if is_data(row)] or [rows.index(body[0])]
    full = [i for i in data if len(rows[i].cells) > numeric[-1]] or data
    header = next((i for i, row in enumerate(rows[: full[:3][-1]]) if is_header(row)), None)
    if header is None:
        return full[0]
    first = next(i for i in data if i > header)
    # Rows of failed readings, or with a word for a number, may come first.
    while first - 1 > header and _is_reading(rows[first - 1]):
        first -= 1
    return first


def _is_reading(row: _Row) -> bool:
    return (
        row.kinds[0] == "v"
        or row.kinds.count("v") >= max(1, row.kinds.count("t"))
        or ("t" not in row.kinds and not _is_rule(row))
    )


def _is_rule(row: _Row) -> bool:
    return not "".join(row.cells).strip("-=_+:*| ")


def _names_columns(row: _Row, width: int) -> bool:
    return "t" in row.kinds[:2] and len(row.cells) >= width and len(row.kinds.replace(" ", "")) > 0.5 * width


def _is_units(row: _Row) -> bool:
    cells = [cell for cell in row.cells if cell.strip("-")]
    marked = [c[0] in "([" or (units.is_known(c) and (len(c) < 5 or c.islower())) for c in cells]
    return "v" not in row.kinds and any(marked) and 2 * sum(marked) >= len(cells)


def _header(above: Sequence[_Row], width: int, separator: str) -> tuple[list[str], list[str], list[int]]:
    """The names, the units and their line numbers, from the rows above the data."""
    rows = [row for row in above if not _is_rule(row)]
    plain = [r for r in rows if not is_comment(r.cells) or r.cells[0] == "#" != separator.replace(" ", "#")]
    named = [row for row in plain if _names_columns(row, width)]
    if len(plain) > 1 and _is_units(plain[-1]) and _names_columns(plain[-2], width):
        return plain[-2].cells, plain[-1].cells, [plain[-2].line, plain[-1].line]
    if named and named[-1] in plain[-3:]:
        return named[-1].cells, [], [named[-1].line]
    if rows and is_comment(rows[-1].cells):  # as numpy and gnuplot write a header
        cells = [rows[-1].cells[0].lstrip("#/% "), *rows[-1].cells[1:]]
        cells = cells[1:] if separator == SPACES and not cells[0] else cells
        if len(cells) == width:
            return cells, [], [rows[-1].line]
    if plain and "v" not in plain[-1].kinds and len(plain[-1].kinds) > 1:  # too few names: refused later
        return plain[-1].cells, [], [plain[-1].line]
    return [], [], []


def _analyse(lines: Sequence[str], separator: str) -> tuple[tuple[bool, float], Layout] | None:
    rows = _classify(lines, separator)
    body = _body(rows)
    if not body:
        return None
    widths = sorted(len(row.kinds) for row in body)
    width = widths[len(widths) * 3 // 4]
    first = _first_data(rows, body, width)
    header, unit_cells, header_lines = _header(rows[:first], width, separator)
    names = list(header)
    if separator == SPACES and len(names) == width + 1 and "date time" in " ".join(names).lower():
        at = [name.lower() for name in names].index("time") if "time" in map(str.lower, names) else 1
        names[at - 1 : at + 1] = ["time"]
    while len(names) > width and not names[-1]:
        names.pop()
    columns = [parse_header(name or str(i + 1)) for i, name in enumerate(names or [""] * widths[-1])]
    for i, cell in enumerate(unit_cells[: len(columns)]):
        if cell.strip("-()[] "):
            columns[i] = columns[i]._replace(unit=units.canonical(cell.strip("()[] ")))
    data = [row for row in rows[first:] if "v" in row.kinds]
    short = sum(len(row.cells) < width for row in data) > max(1, len(data) // 50)
    layout = Layout(
        separator, columns, header, header_lines, rows[first].line, 0 if short else width,
        [row.cells for row in data], [row.line for row in data],
    )  # fmt: skip
    emptied = width > 1 or len(body[-1].cells) == len(names)  # the last columns are mostly empty, but are there
    agrees = bool(names) and (len(names) == width or (len(names) > width and emptied and separator != SPACES))
    weight = sum(row.weight for row in body) / len(body)
    if len(columns) < width or (separator == SPACES and names and not agrees):
        layout = layout._replace(width=-width)
    # A separator that cuts only a few rows into numbers is an accident.
    coverage = len(data) / max(1, len(rows) - first)
    return (agrees and coverage > 0.5, weight * coverage), layout


def check_width(columns: int, name: str) -> None:
    if columns > MAX_COLUMNS:
        raise BoardlifeError(f"{name}: more than {MAX_COLUMNS:,} columns: export only those that you need")


def find_layout(lines: Sequence[str], name: str) -> Layout | None:
    """The layout that explains these lines best, or None if they hold no row of numbers."""
    tail = lines[-50:]
    marks = [mark for mark in "\t;|," if any(mark in line for line in tail)]
    usual = [mark for mark in marks if 2 * sum(mark in line for line in tail) > len(tail)]
    found: list[tuple[tuple[bool, float], Layout]] = []
    for separator in dict.fromkeys([*usual, *marks, WHOLE, SPACES]):
        result = _analyse(lines, separator)
        if result and result[0][0] and separator in usual:
            found = [result]
            break
        found += [result] if result else []
    if not found:
        return None
    layout = max(found, key=lambda result: result[0])[1]
    check_width(len(layout.columns), name)
    if layout.width < 0:
        raise BoardlifeError(
            f"{name}: line {layout.header_lines[0]} names {len(layout.columns)} columns but line "
            f"{layout.first_line} has {-layout.width} cells: name each, and quote any that holds the separator"
        )
    return layout
