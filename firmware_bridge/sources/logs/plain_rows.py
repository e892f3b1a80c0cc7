"""The tuned path through a delimited log: native code parses its plain rows in blocks.

A row is plain if the general reader would take it with no remark but a gap. Any other is odd, and is left to that
reader, which defines the results. `binding/rows.c` is the other half.
"""

from __future__ import annotations

from array import array
from collections import deque
from collections.abc import Iterator, Sequence

from firmware_bridge.binding import native_problem
from firmware_bridge.sources.logs.block import Block
from firmware_bridge.sources.logs.cells import split_line
from firmware_bridge.sources.logs.layout import Rows, Timeline
from firmware_bridge.sources.logs.schema import EMPTY_GAP, INVALID_GAP
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.logs.text import decode_leniently
from firmware_bridge.sources.logs.timestamps import is_zoned_iso
from firmware_bridge.sources.pauses import RECENT, SHORTEST_HOLE_S
from firmware_bridge.sources.source import ScaledColumn

_TEXT, _POINT_NUMBER, _COMMA_NUMBER, _STAMP, _DATE, _CLOCK = range(6)  # what a column holds
_GAPS = {1: EMPTY_GAP, 2: INVALID_GAP}
_SEPARATORS = ",", ";", "\t", "|", "\n"
_BLOCK_VALUES, _LEAST_ROWS = 4096, 4
_WORTHWHILE_ROWS = 12  # a shorter block costs more than its rows would singly


def _column_kinds(table: Table, timeline: Timeline | None, selected: Sequence[ScaledColumn]) -> bytes | None:
    """What each column must hold; or None where the parser cannot read the time."""
    kinds, numeric = bytearray(len(table.columns)), {pick.column for pick in selected}
    if timeline is None:
        numeric.add(0)  # which tells a row of readings from a comment or a total
    elif timeline.scale:
        numeric.add(timeline.columns[0])
    elif not timeline.is_text or numeric.intersection(timeline.columns) or timeline.columns[0] > timeline.columns[-1]:
        return None
    else:
        for column, kind in zip(timeline.columns, [_DATE, _CLOCK] if len(timeline.columns) > 1 else [_STAMP]):
            kinds[column] = kind
    for column in numeric:
        kinds[column] = _COMMA_NUMBER if table.decimal(column) == "," else _POINT_NUMBER
    return bytes(kinds)


class PlainRows:
    """Takes plain rows out of a table's text, whenever the general reader has come to the end of what it was given."""

    def __init__(self, table: Table, kinds: bytes, time: ScaledColumn, selected: Sequence[ScaledColumn]) -> None:
        from firmware_bridge.binding._native import parse_rows

        self._parse_rows, self._table, self._kinds = parse_rows, table, kinds
        self._names = ["", *(table.columns[pick.column].name for pick in selected)]
        self._picks = array("d", [field for pick in (time, *selected) for field in pick])
        self._capacity = max(_LEAST_ROWS, _BLOCK_VALUES // len(self._names))
        size = self._capacity * len(self._names) + len(kinds) + 1
        self._values, self._gaps = memoryview(array("d", [0.0]) * size), bytearray(size)
        self._uncounted: Block | None = None

    @classmethod
    def open(
        cls, table: Table, timeline: Timeline | None, selected: Sequence[ScaledColumn], period: float = 1.0
    ) -> PlainRows | None:
        """None where the layout does not suit the parser, or there is no native code.

        With no timeline, rows are `period` apart.
        """
        if table.layout.separator not in _SEPARATORS or table.layout.prefixed or native_problem():
            return None
        if (kinds := _column_kinds(table, timeline, selected)) is None:
            return None
        if timeline:
            return cls(table, kinds, ScaledColumn(timeline.columns[-1], *timeline.scale or ()), selected)
        return cls(table, kinds, ScaledColumn(len(kinds), period), selected)

    def blocks(self, cells: list[str], row: int, time: float, recent: deque[float], unit_s: float) -> Iterator[Block]:
        """The plain rows after the general reader's latest, which has these cells, this place from 0 and this time.

        `recent` has the latest RECENT intervals, and is kept up to date. `unit_s` is the seconds in a unit of time.
        """
        text, separator, width = self._table.text, ord(self._table.layout.separator), len(self._names)
        zoned = is_zoned_iso(" ".join(cell for cell, kind in zip(cells, self._kinds) if kind >= _STAMP))
        pace, taken = array("d", [row + 1, time, unit_s, SHORTEST_HOLE_S, *recent]), 0
        layout = self._kinds, separator, zoned, self._picks, pace, self._values, self._gaps
        while text.is_between_lines:
            rows, length = self._parse_rows(unread := text.unread(), *layout)
            if not rows:
                break
            columns = [self._values[start : start + rows] for start in range(0, width * self._capacity, self._capacity)]
            has_gaps = any(self._gaps.find(kind, 0, rows * width) >= 0 for kind in _GAPS)
            gaps = self._gaps if has_gaps else bytearray()
            self._uncounted = Block(columns, gaps, text.lines_out + 1, unread[:length])
            text.pass_over(rows, length)
            taken += rows
            yield self._uncounted
            self.count_gaps()
        recent.extend(pace[-len(recent) :])
        text.pace_lines(sparingly=taken >= _WORTHWHILE_ROWS)

    def count_gaps(self) -> None:
        """Add the latest block's gaps to what the table skipped, once it is known how many of its rows were used."""
        block, self._uncounted = self._uncounted, None
        if not block or not block.gaps:
            return
        skipped, width = self._table.skipped, len(self._names)
        gaps = block.gaps[: block.used * width]
        counts = [
            (cause, name, count)
            for place, name in enumerate(self._names)
            for kind, cause in _GAPS.items()
            if (count := gaps[place::width].count(kind))
        ]
        if all(skipped.names_no_more_lines(cause, name) for cause, name, _ in counts):
            for cause, name, count in counts:
                skipped.add_unnamed(cause, name, count)
            return
        for place, kind in enumerate(gaps):
            if kind:
                skipped.add(_GAPS[kind], block.first_line + place // width, self._names[place % width])


def rows_and_blocks(table: Table, selected: Sequence[ScaledColumn]) -> Iterator[tuple[int, list[str]] | Block]:
    """As `Table.data_rows`, but plain rows come in blocks, with the selected readings."""
    plain = PlainRows.open(table, None, selected)
    for line, cells in table.data_rows():
        yield line, cells
        if plain and line == table.text.lines_out:
            yield from plain.blocks(cells, 0, 0.0, deque([1.0] * RECENT, RECENT), 1.0)


def rows_of(block: Block, table: Table) -> Rows:
    """The line number and cells of each of a block's rows."""
    lines = decode_leniently(bytes(block.text)).replace("\r", "").split("\n")[:-1]
    return enumerate((split_line(line, table.layout.separator) for line in lines), block.first_line)
