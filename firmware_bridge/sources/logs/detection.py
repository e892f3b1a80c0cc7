"""Detects a log's format from its first lines. A terminal's capture of any format has a time before each line."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

from firmware_bridge.columns import Column, key
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.delimited import find_delimited_layout
from firmware_bridge.sources.logs.keyed import parse_keyed, split_prefix
from firmware_bridge.sources.logs.layout import Layout, check_width, keyed_layout

# From the first lines and the file's name to a layout. It gives None for a format that is not its own, and raises
# BoardlifeError for one that is its own but cannot be read.
Recogniser = Callable[[Sequence[str], str], "Layout | None"]


def _may_be_keyed(line: str) -> bool:
    return ":" in line or "=" in line


def _find_keyed_layout(lines: Sequence[str], name: str) -> Layout | None:
    """Lines that name their values. A name that comes only once, as in a banner or a preamble, is no column."""
    if not any(map(_may_be_keyed, lines)):
        return None
    with_digits = {number: line for number, line in enumerate(lines, 1) if any(map(str.isdigit, line[:400]))}
    if 2 * sum(map(_may_be_keyed, with_digits.values())) < len(with_digits):
        return None
    records = {number: record for number, line in with_digits.items() if (record := parse_keyed(line))}
    counts = Counter(field for record in records.values() for field in record)
    once_is_enough = len(with_digits) == 1 or all(lines[number - 1].lstrip().startswith("{") for number in records)
    names = dict.fromkeys(field for field, count in counts.items() if count > 1 or once_is_enough)
    records = {number: record for number, record in records.items() if not names.keys().isdisjoint(record)}
    if not records or 2 * len(records) < len(with_digits):
        return None
    check_width(len(names), name)
    return keyed_layout(list(names), records)


def _refuse_json_document(lines: Sequence[str], name: str) -> None:
    if re.match(r'[\s\[]*\{\s*"', "".join(lines[:3])[:200]):
        raise BoardlifeError(f"{name}: this JSON is not one object a line: save it as JSON Lines, or as CSV")


# The first to give a layout wins, so the general reader comes last.
_RECOGNISERS: tuple[Recogniser, ...] = (_find_keyed_layout, _refuse_json_document, find_delimited_layout)


def _recognise(lines: Sequence[str], name: str) -> Layout | None:
    for recogniser in _RECOGNISERS:
        if layout := recogniser(lines, name):
            return layout
    return None


def _with_time_column(layout: Layout, times: Sequence[str]) -> Layout:
    """Each line's time prefix becomes the first column, so the columns named by position move up by one."""
    title = "captured" if any(key(column.name) == "time" for column in layout.columns) else "time"
    columns = [Column(title, "", title)]
    for position, column in enumerate(layout.columns, 1):
        moved = str(position + 1)
        columns.append(Column(moved, "", moved) if column.header == str(position) else column)
    rows = [[times[line - 1], *row] for line, row in zip(layout.lines, layout.rows)]
    return layout._replace(columns=columns, rows=rows, prefixed=True)


def detect_layout(lines: Sequence[str], name: str) -> Layout | None:
    """The layout of the file `name`, from its first lines; None if they hold no row of numbers.

    Raises BoardlifeError for a format that is recognised but cannot be read.
    """
    split = map(split_prefix, lines)
    prefixed_lines = sum(1 for time, rest in split if time and rest[:1] not in ",;\t")  # else the time is a cell
    if 2 * prefixed_lines <= sum(map(bool, lines)):
        return _recognise(lines, name)
    times, rests = zip(*map(split_prefix, lines))
    layout = _recognise(rests, name)
    return _with_time_column(layout, times) if layout else None
