"""Checks that no life or count is read a thousand times too small.

A log's readings seldom reach thousands, so its reader takes 4.200 for a decimal. Lives in hours or cycles often do.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.numbers import decimal_marks
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.source import Warn

_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?![\d.,eE])")


def check_thousands(table: Table, column: int, cells: Collection[str], are_counts: bool, warn: Warn) -> None:
    """Look for a mark that was read as decimal in these cells of a column, and that may be for thousands.

    Raises BoardlifeError where thousands are likely, and warns where they are only possible.
    """
    doubtful = [found for cell in cells if (found := _EITHER.match(cell))]
    read_as = table.decimal(column) or "."
    if not (doubtful := [found for found in doubtful if found[1] == read_as]):
        return
    proven = decimal_marks(cells) or decimal_marks(cell for row in table.layout.rows for cell in row)
    if proven == {read_as}:
        return
    separator, name = table.layout.separator, "point" if read_as == "." else "comma"
    doubt = f"{table.name}: the {name} in {doubtful[0].string!r} may mark decimals or thousands"
    advice = "give --decimal point or --decimal comma"
    # 850 beside 1.200, or three decimals of which the last is never used
    beside_whole = any(re.fullmatch(r"\d{1,3}" if are_counts else r"[1-9]\d\d", cell) for cell in cells)
    likely = beside_whole or all(found[0].endswith("0") for found in doubtful)
    is_plain_csv = (separator, read_as) == (",", ".")
    if proven or (separator, read_as) == (";", ".") or (likely and not is_plain_csv) or (are_counts and beside_whole):
        raise BoardlifeError(f"{doubt}: {advice}")
    if likely or not is_plain_csv:
        warn(f"{doubt}, and is read as decimal: {advice}")
