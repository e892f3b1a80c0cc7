"""InfluxDB's annotated CSV: tables in long form, each with notes and a header above it when its columns change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from firmware_bridge.sources.logs.cells import split_line
from firmware_bridge.sources.logs.formats import Lines, Rows

NAME = "InfluxDB"

_BOOKKEEPING = ("", "result", "table", "_start", "_stop", "_time")
_FLAGS = {"true": "1", "false": "0"}
_Point = tuple[str, tuple[tuple[str, str], ...], str]  # a field's name, its tags, and its value


def _is_header(cells: Sequence[str]) -> bool:
    return "result" in cells[:2] and "table" in cells[:3] and "_time" in cells


def _points(row: dict[str, str], grouped: Sequence[str]) -> list[_Point]:
    """After `pivot()`, a row has a column for each field in place of `_field` and `_value`."""
    named = {name: cell for name, cell in row.items() if name not in _BOOKKEEPING}
    if "_value" in named:
        fields = {named.pop("_field", "value"): named.pop("_value")}
    else:
        is_tag = grouped.__contains__ if grouped else lambda name: named[name][:1].isalpha()
        fields = {name: named.pop(name) for name in list(named) if not is_tag(name)}
    return [(field, tuple(named.items()), _FLAGS.get(cell, cell)) for field, cell in fields.items() if cell]


def _timed_points(lines: Lines) -> Iterator[tuple[int, str, list[_Point]]]:
    """A line that is not understood has no time."""
    names, groups = list[str](), list[str]()
    for number, line in lines:
        cells = split_line(line, ",")
        if line.startswith("#group"):
            groups = cells
        elif _is_header(cells):
            names = cells
        elif line.strip(", ") and not line.startswith("#"):
            row = dict(zip(names, cells)) if len(cells) == len(names) else {}
            grouped = [name for name, group in zip(names, groups) if group == "true"]
            yield number, row.get("_time", ""), _points(row, grouped)


def fits(head: Sequence[str]) -> bool:
    """Whether the first line that is no note is the header of a query's result."""
    return _is_header(split_line(next((line for line in head if line.strip() and line[0] != "#"), ""), ","))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """Each series is named by its field, and by the values of those tags that tell it from the field's others."""
    usual: dict[str, set[tuple[str, str]]] = {}  # the tags that all of a field's first points share
    for _, _, points in _timed_points(enumerate(head, 1)):
        for field, tags, _ in points:
            usual.setdefault(field, set(tags)).intersection_update(tags)
    yield 1, ["time", "series", "value"]
    for number, time, points in _timed_points(lines):
        if not time:
            yield number, []
        for field, tags, value in points:
            shared = usual.setdefault(field, set(tags))
            yield number, [time, " ".join([field, *(tag[1] for tag in tags if tag not in shared)]), value]
