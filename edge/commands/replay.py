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
from firmware_bridge.sources.source import Sample, Source, Warn
from firmware_bridge.typed import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from firmware_bridge.binding._native import Core

_BLOCK_VALUES = 512  # a block holds about this many numbers, however wide its rows are
_Columns = tuple[memoryview, ...]  # of doubles: the times, and then the readings


class MonitorInput(NamedTuple):
    """How one monitor reads a source's samples."""

    pipeline: Pipeline
    ticks_per_unit: float
    places: list[int]  # of its channels, among a sample's values


def bind_cores(args: argparse.Namespace, source: Source, inputs: Sequence[MonitorInput]) -> list[Core]:
    """Each monitor's core, ready for blocks; or none, where something needs each row as it comes."""
    if source.live or args.trace or args.record or not os.path.isfile(args.log):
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
    """Gathers rows into blocks. The source warns through this, so that a warning follows the rows before it."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self._rows: list[Sample] = []
        self._warnings: list[str] = []

    def warn(self, message: str) -> None:
        """Say this now, or once the rows that wait have been taken."""
        if self._rows:
            self._warnings.append(message)
        else:
            self._warn(message)

    def _flush(self, take_block: Callable[[list[Sample]], None]) -> None:
        rows, warnings, self._rows, self._warnings = self._rows, self._warnings, [], []
        take_block(rows)
        for message in warnings:
            self._warn(message)

    def take_samples(
        self,
        source: Source,
        samples: Iterator[Sample],
        args: argparse.Namespace,
        take_block: Callable[[list[Sample]], None],
    ) -> None:
        """As `sources.pump`, for blocks. No signal cuts a block short, and the rows before an error are taken."""

        def gather(sample: Sample) -> None:
            if self._warnings or len(self._rows) * (len(sample[1]) + 1) >= _BLOCK_VALUES:
                self._flush(take_block)
            self._rows.append(sample)

        try:
            sources.take_samples(source, samples, args, gather)
        finally:  # the last block needs the pump's guard against signals too
            if self._rows:
                sources.take_samples(source, iter(self._rows[:1]), args, lambda _: self._flush(take_block))


def quiet_runs(
    cores: Sequence[Core], inputs: Sequence[MonitorInput], rows: Sequence[Sample], shift: float
) -> Iterator[tuple[Sequence[Sample], Sample | None]]:
    """Each run of quiet rows, once the cores have taken it, with the row after it, which the caller must take."""
    times = _doubles(time + shift for time, _ in rows)
    values = [_doubles(column) for column in zip(*(readings for _, readings in rows))]
    monitors = [(core, (times, *(values[place] for place in own.places))) for core, own in zip(cores, inputs)]
    start = 0
    while start < len(rows):
        stop = take_quiet_rows(monitors, start, len(rows))
        yield rows[start:stop], rows[stop] if stop < len(rows) else None
        start = stop + 1
