"""The layouts of what is no plain table: lines that name their values, and a terminal's capture of either kind."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from firmware_bridge.columns import Column, key, parse_header
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.keyed import parse_keyed, split_prefix
from firmware_bridge.sources.logs.layout import Layout, check_width, find_layout

KEYED = "="  # in place of a separator


def keyed_layout(names: Sequence[str], records: dict[int, dict[str, str]]) -> Layout:
    """From the named cells of each line."""
    rows = [[record.get(name, "") for name in names] for record in records.values()]
    return Layout(KEYED, list(map(parse_header, names)), list(names), [], min(records), 0, rows, list(records))


def _find_keyed(lines: Sequence[str], name: str) -> Layout | None:
    """A name that comes only once, as in a banner or a preamble, is no column."""
    if not any(":" in line or "=" in line for line in lines):
        return None
    numeric = {number: line for number, line in enumerate(lines, 1) if any(map(str.isdigit, line[:400]))}
    if 2 * sum(":" in line or "=" in line for line in numeric.values()) < len(numeric):
        return None
    records = {number: record for number, line in numeric.items() if (record := parse_keyed(line))}
    counts = Counter(key for record in records.values() for key in record)
    always = len(numeric) == 1 or all(lines[number - 1].lstrip().startswith("{") for number in records)
    names = dict.fromkeys(key for key, count in counts.items() if count > 1 or always)
    records = {number: record for number, record in records.items() if not names.keys().isdisjoint(record)}
    if not records or 2 * len(records) < len(numeric):
        return None
    check_width(len(names), name)
    return keyed_layout(list(names), records)


def find_any_layout(lines: Sequence[str], name: str) -> Layout | None:
    """A terminal's time prefix becomes the first column."""
    split = [split_prefix(line) for line in lines]
    prefixed = 2 * sum(bool(stamp and rest[:1] not in ",;\t") for stamp, rest in split) > sum(map(bool, lines))
    bare = [rest for _, rest in split] if prefixed else lines
    layout = _find_keyed(bare, name)
    if not layout and re.match(r'[\s\[]*\{\s*"', "".join(lines[:3])[:200]):
        raise BoardlifeError(f"{name}: this JSON is not one object a line: save it as JSON Lines, or as CSV")
    layout = layout or find_layout(bare, name)
    if not layout or not prefixed:
        return layout
    title = "captured" if any(key(column.name) == "time" for column in layout.columns) else "time"
    columns = [
        Column(str(i), "", str(i)) if column.header == str(i - 1) else column
        for i, column in enumerate(layout.columns, 2)
    ]
    rows = [[split[line - 1][0], *row] for line, row in zip(layout.lines, layout.rows)]
    return layout._replace(columns=[Column(title, "", title), *columns], rows=rows, prefixed=True)
