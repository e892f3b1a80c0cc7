"""Count the cycles in a signal by rainflow (ASTM E1049), with the residue as half cycles.

boardlife cycles --log mission.csv --value temperature
boardlife cycles --sysfs --duration 1h --value temp --gate 2 --json
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from contextlib import closing
from itertools import chain, islice
from operator import sub

from edge.commands import channels, options, sources
from edge.health.clock import Clock
from edge.ops import rainflow
from edge.outputs.console import Console
from edge.outputs.histogram import Histogram
from firmware_bridge.columns import list_names
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.block import Block
from firmware_bridge.sources.logs.log import Log
from firmware_bridge.sources.pauses import SHORTEST_HOLE_S
from firmware_bridge.sources.source import Sample, ScaledColumn, Source
from firmware_bridge.units import CELSIUS, SECONDS, is_temperature

DEPTH = 4096
_TICKS = 1e6  # in a unit of time


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--value", default="", metavar="COL", help="the signal (default: the only one)")
    meaning = "ignore reversals of this size or less, as of a sensor between two steps (default: none)"
    parser.add_argument("--gate", type=options.number(0, 1e30), default=0.0, metavar="X", help=meaning)
    options.add_json(parser)
    sources.add_source_options(parser)


def _signal(source: Source, args: argparse.Namespace) -> ScaledColumn:
    name = args.value or (args.map[0][0] if len(args.map) == 1 else "")
    if not name and len(source.value_columns()) != 1:
        split = f" (a column for each {source.series_by})" if isinstance(source, Log) and source.series_by else ""
        raise BoardlifeError(f"{source.name}: name the signal with --value; it has {list_names(source.columns)}{split}")
    return channels.pick(source, name or source.columns[source.value_columns()[0]].header, "", args.map)


class _Tally:
    def __init__(self, gate: float, seconds: float, stamped: bool, console: Console) -> None:
        self._seconds, self._stamped, self._console = seconds, stamped, console
        self._clock, self._read_at = Clock(round(SHORTEST_HOLE_S * _TICKS)), 0
        self.counter = rainflow.RainflowCounter(gate, [0] * rainflow.state_size(DEPTH))
        self.histogram = Histogram()
        self.samples = self.gaps = self.halves = 0

    def take(self, sample: Sample) -> None:
        time, (value,) = sample
        self._clock.advance(round(time * _TICKS), self._stamped)
        self.samples += 1
        if value is None:
            self.gaps += 1
            return
        dt, self._read_at = self._clock.age - self._read_at, self._clock.age
        self.note(self.counter.add(value, dt))

    def take_block(self, block: Block) -> None:
        self.take(block.sample(0))
        ticks = [round(time * _TICKS) for time in block.times]
        steps = list(map(sub, ticks[1:], ticks))
        if block.gaps or not self._clock.advance_by(steps):
            for sample in islice(block.samples(), 1, None):
                self.take(sample)
            return
        self.note(chain.from_iterable(map(self.counter.add, block.columns[1][1:], steps)))
        self.samples, self._read_at = self.samples + len(steps), self._clock.age

    def note(self, cycles: Iterable[rainflow.Cycle]) -> None:
        for a, b, halves, dwell in cycles:
            self.halves += halves
            self.histogram.add(abs(a - b), halves / 2)
            if self._console.as_json:
                event = {"event": "cycle", "range": abs(a - b), "mean": (a + b) / 2, "count": halves / 2}
                self._console.result(event | {"dwell": dwell / _TICKS * self._seconds}, "")


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    wanted = [channels.origin(args.value, args.map)] if args.value else []
    with closing(sources.open_source(args, 0.0, console.warn, wanted)) as source:
        pick = _signal(source, args)
        # So that a step which equals the gate stays within it, whatever its decimals become in binary.
        tally = _Tally(args.gate * (1 + 1e-9), SECONDS.get(source.time_unit, 1.0), source.stamped, console)
        parts = sources.with_progress(source, sources.parts_of(source, [pick]), console)
        sources.take_samples(source, parts, args, tally.take, tally.take_block)
    column = source.columns[pick.column]
    if tally.gaps == tally.samples:
        raise BoardlifeError(f"{source.name}: {column.name} holds no readings: choose another --value")
    tally.note(tally.counter.residue())
    if overflows := tally.counter.overflows:
        console.warn(
            f"the residue of {DEPTH:,} reversals was full {overflows:,} times: "
            "the least cycles were closed early, so some ranges are too large; try --gate"
        )
    unit = CELSIUS if is_temperature(column.unit) else column.unit
    total = f"{tally.halves / 2:,.1f} cycles in {tally.samples:,} samples, {tally.gaps:,} of them gaps"
    console.print_text("\n".join([total, *tally.histogram.lines(unit)]))
    return 0
