"""The general reader's guess at a delimited table: it tries each separator, and keeps the one that fits best."""

from __future__ import annotations

from collections.abc import Sequence

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.cells import SPACES, WHOLE
from firmware_bridge.sources.logs.header import column_names, find_header, make_columns
from firmware_bridge.sources.logs.layout import Layout, check_width
from firmware_bridge.sources.logs.row_types import TypedRow, classify_rows, find_body, find_first_data_row
from firmware_bridge.typed import NamedTuple

_SEPARATORS = "\t;|,"
_TAIL_LINES = 50  # the last of the first lines, which are the least likely to be preamble


class _Candidate(NamedTuple):
    """The table as one separator cuts it."""

    layout: Layout
    width: int  # of the data
    convincing: bool  # the header fits the data, and most rows below it hold values
    score: float  # about the number of values in a row
    misnamed: bool  # the names cannot be matched to the cells


def _usual_width(body: Sequence[TypedRow]) -> int:
    """The upper quartile, since empty cells at a row's end make it look short."""
    widths = sorted(len(row.types) for row in body)
    return widths[len(widths) * 3 // 4]


def _short_rows_are_usual(data: Sequence[TypedRow], width: int) -> bool:
    return sum(len(row.cells) < width for row in data) > max(1, len(data) // 50)


def _names_fit(names: Sequence[str], body: Sequence[TypedRow], width: int, separator: str) -> bool:
    if len(names) <= width or separator == SPACES:
        return len(names) == width
    # The last columns may be mostly empty. With one value a row, their separators must show that they are there.
    return width > 1 or len(body[-1].cells) == len(names)


def _try_separator(lines: Sequence[str], separator: str) -> _Candidate | None:
    """None if this separator leaves no row with a value."""
    rows = classify_rows(lines, separator)
    body = find_body(rows)
    if not body:
        return None
    width = _usual_width(body)
    first = find_first_data_row(rows, body, width)
    data = [row for row in rows[first:] if row.values]

    header = find_header(rows[:first], width, separator)
    names = column_names(header, width, separator)
    columns = make_columns(names or [""] * max(len(row.types) for row in body), header.unit_cells)
    layout = Layout(
        separator=separator,
        columns=columns,
        header=header.cells,
        header_lines=header.lines,
        first_line=rows[first].line,
        width=0 if _short_rows_are_usual(data, width) else width,
        rows=[row.cells for row in data],
        lines=[row.line for row in data],
    )

    names_fit = _names_fit(names, body, width, separator)
    coverage = len(data) / (len(rows) - first)  # a separator that cuts only a few rows into numbers is an accident
    return _Candidate(
        layout,
        width,
        convincing=names_fit and coverage > 0.5,
        score=sum(row.weight for row in body) / len(body) * coverage,
        misnamed=len(columns) < width or (separator == SPACES and bool(names) and not names_fit),
    )


def _best_candidate(lines: Sequence[str]) -> _Candidate | None:
    """A separator that most lines have wins at once if it is convincing. Otherwise all are compared."""
    tail = lines[-_TAIL_LINES:]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in tail)]
    frequent = [mark for mark in present if 2 * sum(mark in line for line in tail) > len(tail)]
    candidates = []
    for separator in dict.fromkeys([*frequent, *present, WHOLE, SPACES]):
        if candidate := _try_separator(lines, separator):
            if candidate.convincing and separator in frequent:
                return candidate
            candidates.append(candidate)
    return max(candidates, key=lambda candidate: (candidate.convincing, candidate.score), default=None)


def find_delimited_layout(lines: Sequence[str], name: str) -> Layout | None:
    """The layout that best explains the first lines of the file `name`, or None if they hold no row of numbers.

    Raises BoardlifeError if there are too many columns, or if the header's names cannot be matched to the cells.
    """
    best = _best_candidate(lines)
    if best is None:
        return None
    layout = best.layout
    check_width(len(layout.columns), name)
    if best.misnamed:
        raise BoardlifeError(
            f"{name}: line {layout.header_lines[0]} names {len(layout.columns)} columns but line "
            f"{layout.first_line} has {best.width} cells: name each, and quote any that holds the separator"
        )
    return layout
