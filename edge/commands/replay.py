"""Feeds a log's rows to the native engine in blocks, with the events and the state that one row at a time would give.

Nearly every row is quiet: it brings no event in any monitor. Those are taken in C. Each other row goes the usual way,
when every monitor and the cursor have reached it, so whatever is printed or saved for it is the same.
"""

from __future__ import annotations

import argparse
import math
import os
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence

from edge.commands import sources
from edge.pipeline import Pipeline
from edge.state.cursor import Cursor
from firmware_bridge.sources.logs.block import Block
from firmware_bridge.sources.source import Sample, Source
from firmware_bridge.typed import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from firmware_bridge.binding._native import Core

_GATHERED_VALUES = 512  # about so many numbers make a block of odd rows, however wide they are
_FEW_ROWS = 12  # fewer are quicker one by one
_Columns = tuple[memoryview, ...]  # of doubles: the times, and then the readings


class MonitorInput(NamedTuple):
    """How one monitor reads a source's samples."""

    pipeline: Pipeline
    ticks_per_unit: float
    places: list[int]  # of its channels, among a sample's values


def bind_cores(args: argparse.Namespace, source: Source, inputs: Sequence[MonitorInput]) -> list[Core]:
    """Each monitor's core, ready for blocks; or none, where something needs each row as it comes."""
    if source.live or args.trace or args.record:
        return []
    cores = []
    for pipeline, ticks_per_unit, places in inputs:
        core = getattr(pipeline.indicator, "core", None)
        if not core or pipeline.needs_python:
            return []
        unscaled, stamps = array("d", [1, 0] * len(places)), (-math.inf, math.inf) if source.stamped else (0.0, 0.0)
        core.bind(("",) * len(places), unscaled.tobytes(), ticks_per_unit, ticks_per_unit, stamps)
        cores.append(core)
    return cores


def take_quiet_rows(monitors: Sequence[tuple[Core, _Columns]], start: int, stop: int) -> int:
    """Advance every core from row `start` to the first row that is not quiet, or to `stop`, and return that row."""
    for core, _ in monitors:
        core.checkpoint()
    while True:
        reached = stop
        for core, columns in monitors:
            reached, _ = core.update_block(tuple(column[:reached] for column in columns), start)
        if reached == stop:
            return stop
        for core, _ in monitors:  # a core knows a row's outcome only once it has taken it
            core.rollback()
        stop = reached


def _doubles(values: Iterable[float | None]) -> memoryview:
    return memoryview(array("d", [math.nan if value is None else value for value in values]))


class Replay:
    """Takes a log through its monitors' cores. `take` is the usual way for a row, and `report` follows quiet ones."""

    def __init__(
        self,
        cores: Sequence[Core],
        inputs: Sequence[MonitorInput],
        cursor: Cursor,
        take: Callable[[Sample], None],
        report: Callable[[], None],
    ) -> None:
        self._cores, self._inputs, self._cursor, self._take, self._report = cores, inputs, cursor, take, report
        self._odd_rows: list[Sample] = []  # those that came singly, gathered to make a block
        self._most_gathered = _GATHERED_VALUES // (1 + len({place for own in inputs for place in own.places}))

    def _quiet_runs(self, columns: Sequence[memoryview]) -> Iterator[tuple[int, int]]:
        """The start and stop of each run of quiet rows, once the cores have taken it. The row at `stop` is left."""
        times, shift = columns[0], self._cursor.shift
        if shift:
            times = _doubles(time + shift for time in times)
        monitors = [
            (core, (times, *(columns[1 + place] for place in own.places)))
            for core, own in zip(self._cores, self._inputs)
        ]
        start = 0
        while start < len(times):
            stop = take_quiet_rows(monitors, start, len(times))
            yield start, stop
            start = stop + 1
        self._report()

    def _take_odd_rows(self) -> None:
        rows, self._odd_rows = self._odd_rows, []
        if len(rows) < _FEW_ROWS:
            for sample in rows:
                self._take(sample)
            return
        times, readings = zip(*rows)
        for start, stop in self._quiet_runs([_doubles(column) for column in (times, *zip(*readings))]):
            self._cursor.consume_all(rows[start:stop])
            if stop < len(rows):
                self._take(rows[stop])

    def _gather(self, sample: Sample) -> None:
        self._odd_rows.append(sample)
        if len(self._odd_rows) >= self._most_gathered:
            self._take_odd_rows()

    def _take_block(self, block: Block) -> None:
        self._take_odd_rows()
        for start, stop in self._quiet_runs(block.columns):
            if stop > start:
                self._cursor.consume(block.sample(stop - 1), stop - start)
            if stop < block.size:
                self._take(block.sample(stop))

    def run(self, source: Source, parts: Iterator[Sample | Block], args: argparse.Namespace) -> None:
        """As `sources.take_samples`. No signal cuts a block short, and the rows before an error are taken."""
        take = self._gather if os.path.isfile(args.log) else self._take  # a pipe's next row may be long in coming
        try:
            sources.take_samples(source, parts, args, take, self._take_block)
        finally:  # the last rows need the guard against signals too
            if self._odd_rows:
                sources.take_samples(source, iter(self._odd_rows[:1]), args, lambda _: self._take_odd_rows())
