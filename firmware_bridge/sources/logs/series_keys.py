"""Finds the columns that say which of several series a row belongs to.

A column of states (`idle`, `stress`) looks much the same. What marks series is that they cover the same time.
"""

from __future__ import annotations

from collections.abc import Sequence

from firmware_bridge.columns import SERIES_NAMES, SOURCE_NAMES, SPECIMEN_NAMES, key
from firmware_bridge.sources.logs.layout import MAX_COLUMNS, TimedRow, Timeline
from firmware_bridge.sources.logs.table import Table

_ALSO_LOADS = ("cpu", "gpu", "core", "sensor")  # whole numbers under these names are as often readings


def series_period(first: Sequence[TimedRow], keys: Sequence[int]) -> tuple[float, float]:
    """The median step between rows of one series, and the share of such steps that are zero."""
    last: dict[tuple[str, ...], float] = {}
    steps = []
    for _, time, cells in first:
        label = tuple(cells[i] for i in keys)
        if label in last:
            steps.append(abs(time - last[label]))
        last[label] = time
    return (sorted(steps)[len(steps) // 2], steps.count(0) / len(steps)) if steps else (0.0, 0.0)


def is_interleaved(first: Sequence[TimedRow], keys: Sequence[int]) -> bool:
    """Whether the labels recur, and change from row to row."""
    labels = [tuple(cells[i] for i in keys) for _, _, cells in first]
    changes, count = sum(a != b for a, b in zip(labels, labels[1:])), len(set(labels))
    return 3 * changes > len(labels) >= 2 * count and changes > count


def _takes_turns(table: Table, stamped: bool, first: Sequence[TimedRow], column: int) -> bool:
    if not is_interleaved(first, [column]):
        return False
    name, labels = key(table.columns[column].name), [cells[column] for _, _, cells in first]
    count, (period, repeats) = len(set(labels)), series_period(first, [column])
    in_rotation = sum(a == b for a, b in zip(labels, labels[count:])) >= 0.7 * (len(labels) - count)
    steps = sorted(abs(b[1] - a[1]) for a, b in zip(first, first[1:]))
    in_bursts = repeats < 0.1 and steps[len(steps) // 3] < 0.2 * period / count
    if name not in SOURCE_NAMES | SPECIMEN_NAMES:
        return stamped and in_bursts and (in_rotation or not table.is_numeric(column))
    if table.is_numeric(column):
        return (in_rotation and in_bursts) if name in _ALSO_LOADS else (in_rotation or (in_bursts and stamped))
    return in_rotation or in_bursts or (stamped and repeats < 0.1)


def _stacked(table: Table, timeline: Timeline, first: Sequence[TimedRow], columns: Sequence[int]) -> list[int]:
    """The columns in which a new label mostly starts time again; or just comes, where the name leaves no doubt."""
    if not columns:
        return []
    starts: dict[int, dict[str, float | None]] = {i: {} for i in columns}
    restarts, before = dict.fromkeys(columns, 0), list[str]()
    read = timeline.new_reader()
    for line, cells in table.read_again() if table.rereadable else ((line, cells) for line, _, cells in first):
        new = [i for i in columns if cells[i] not in starts[i] and len(starts[i]) <= MAX_COLUMNS]
        if new:
            end, time = read(before, line) if before else None, read(cells, line)
            if time is None:
                continue
            for i in new:
                start = starts[i].get(before[i]) if before else None
                if start is not None and end is not None and start != end:
                    restarts[i] += (end - time) / (end - start) > 0.5
                starts[i][cells[i]] = time
        if not before or cells[timeline.columns[0]] != table.columns[timeline.columns[0]].header:
            before = cells
    certain = [i for i in columns if key(table.columns[i].name) in SERIES_NAMES and not table.is_numeric(i)]
    return [i for i in columns if len(starts[i]) > 1 and (i in certain or 2 * restarts[i] >= len(starts[i]) - 1)]


def find_keys(table: Table, timeline: Timeline, first: Sequence[TimedRow], candidates: Sequence[int]) -> list[int]:
    """Those of the candidates that tell series apart, the best named first. It may read the file through."""

    def name(column: int) -> str:
        return key(table.columns[column].name)

    def may_be_stacked(column: int) -> bool:
        if name(column) in SERIES_NAMES:
            return True
        labels = [cells[column] for _, _, cells in first]
        in_blocks = 2 * sum(a != b for a, b in zip(labels, labels[1:])) < len(labels)
        # Specimens, each with its own ages from zero, are for the trainers' `--unit`.
        return in_blocks and (timeline.stamped or name(column) in SOURCE_NAMES)

    keys = [i for i in candidates if _takes_turns(table, timeline.stamped, first, i)]
    keys += _stacked(table, timeline, first, [i for i in candidates if i not in keys and may_be_stacked(i)])
    named = [i for i in keys if name(i) in SERIES_NAMES | SOURCE_NAMES | SPECIMEN_NAMES]
    return sorted(named, key=lambda i: (name(i) not in SERIES_NAMES, i)) or keys[:1]
