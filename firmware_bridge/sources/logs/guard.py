"""The last check of a log, whatever its format: signs that it was read, but not understood."""

from __future__ import annotations

import re
from collections.abc import Sequence

from firmware_bridge.columns import key, names_temperature
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.layout import TimedRow, Timeline
from firmware_bridge.sources.logs.table import Table

MIN_ROWS = 3  # fewer may well share a time
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_ZIGZAG = 5  # how much more a value must differ from the next row's than from its own series' next
_IF_RIGHT = "if this reading is right, confirm it with --time COL, or with --time none and --period"


def frozen_time(table: Table, timeline: Timeline, cells: Sequence[str]) -> BoardlifeError:
    """The error for a log in which every row has the time of this one."""
    column = timeline.columns[0]
    return BoardlifeError(
        f"{table.name}: time never advances: {table.columns[column].header} is {cells[column].strip()[:40]!r} in every "
        "row: name another column with --time, or give --time none and --period"
    )


def check_time_advances(table: Table, timeline: Timeline, first: Sequence[TimedRow]) -> None:
    """Raise BoardlifeError if a file's rows all have one time. It reads on only while they do."""
    if table.rereadable and len(first) >= MIN_ROWS and all(time == first[0][1] for _, time, _ in first):
        read = timeline.new_reader()
        if all(read(cells, line) in (None, first[0][1]) for line, cells in table.read_again()):
            raise frozen_time(table, timeline, first[0][2])


def _is_date_piece(table: Table, column: int) -> bool:
    if table.layout.header:
        return key(table.columns[column].name) in ("year", "month", "day", "weekday")
    cells, row = set(table.first_cells(column)), table.layout.rows[-1]
    if not all(map(str.isdecimal, cells)):
        return False
    beside = [cell[:3].lower() for cell in row[max(0, column - 1) : column + 2]]
    is_year = len(cells) == 1 and "1990" < min(cells) < "2100" and len(min(cells)) == 4
    has_words = any(cell[:1].isalpha() for cell in row)
    return (is_year and has_words) or any(word in _MONTHS.split() for word in beside)


def check_lines_are_read(table: Table, values: Sequence[int]) -> None:
    """Raise BoardlifeError if the value columns are only pieces of a date, or leave most of the numbers unread."""
    layout = table.layout
    seen = f"line {layout.lines[-1]} reads as {' | '.join(layout.rows[-1])[:100]!r}"
    if values and not layout.format_name and all(_is_date_piece(table, i) for i in values):
        raise BoardlifeError(f"{table.name}: its only values are pieces of a date ({seen}): {_IF_RIGHT}")
    if not layout.header and not layout.format_name:  # under a header, text is meant as text
        texts = [i for i in range(len(table.columns)) if i not in values and len(set(table.first_cells(i))) > 1]
        words = " ".join(cell for i in texts for cell in table.first_cells(i)[-1:] if re.search("[A-Za-z]{2}", cell))
        unread = len(re.findall(r"(?<![\w.:-])\d+(?:\.\d+)?(?![\d:-])", words))
        if unread > 2 * len(values) + 2:
            raise BoardlifeError(
                f"{table.name}: most of each line went unread ({seen}): save it as CSV with a header; or, {_IF_RIGHT}"
            )


def _zigzags(values: Sequence[float], size: int) -> bool:
    def change(lag: int) -> float:
        return sum(abs(a - b) for a, b in zip(values, values[lag:])) / (len(values) - lag)

    # A sensor that flickers between two steps does not do so in every group.
    groups = [values[i : i + size] for i in range(0, len(values) - size + 1, size)]
    return change(1) > _ZIGZAG * change(size) and all(len(set(group)) > 1 for group in groups)


def check_one_series(table: Table, first: Sequence[TimedRow], values: Sequence[int]) -> None:
    """Raise BoardlifeError if rows come in groups at one time, and each is like its fellow in the last group.

    A log that is only faster than its clock changes smoothly from row to row, and passes.
    """
    steps = [abs(b[1] - a[1]) for a, b in zip(first, first[1:])]
    usual = sorted(steps)[-1 - len(steps) // 50] if steps else 0.0
    ends = [i for i, step in enumerate(steps) if step > 0.1 * usual or step >= 1]  # a burst of rows is no group
    sizes = sorted(b - a for a, b in zip(ends, ends[1:]))
    size = sizes[len(sizes) // 2] if sizes else 1
    if size < 2 or sizes.count(size) < 0.9 * len(sizes):
        return
    verdicts = {}
    for i in [i for i in values if names_temperature(table.columns[i])] or values:
        readings = [value for line, _, cells in first if (value := table.number(cells[i], i, line)) is not None]
        if len(readings) == len(first) and len(set(readings)) > 1:
            verdicts[i] = _zigzags(readings, size)
    if verdicts and all(verdicts.values()):
        raise BoardlifeError(
            f"{table.name}: each time comes {size} times, and {table.columns[min(verdicts)].name} jumps between those "
            "rows, as if series were mixed: name the column that tells them apart with --series, or give --series none"
        )
