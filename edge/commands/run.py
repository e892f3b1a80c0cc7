"""Compute the health index from a source, and forecast remaining life at each step of wear.

boardlife run soc.blm --sysfs --state /var/lib/boardlife
boardlife run laser.blm --log unit7.csv --json
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from contextlib import ExitStack

from edge.board import summarise
from edge.cli import UsageError
from edge.commands import options, sources
from edge.cursor import Cursor
from edge.engines.engine import ENGINES
from edge.engines.functions import gather
from edge.outputs import text
from edge.outputs.console import Console
from edge.outputs.trace import Trace
from edge.pipeline import Pipeline
from edge.state import SavedState
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.logs.log import Log
from firmware_bridge.source import Pick, Sample, Source
from firmware_bridge.units import SECONDS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundles", nargs="+", metavar="BUNDLE")
    parser.add_argument("--state", metavar="DIR", help="resume from this folder, and keep it up to date")
    parser.add_argument("--engine", choices=ENGINES, default="auto")
    parser.add_argument("--trace", metavar="CSV", help="write a row a sample")
    options.add_step(parser, 0.0)
    options.add_json(parser)
    sources.add_source_options(parser)


def _load(args: argparse.Namespace) -> list[Pipeline]:
    pipelines = [Pipeline.load(path, args.engine, args.step) for path in args.bundles]
    names = [pipeline.name for pipeline in pipelines]
    if len(set(names)) < len(names):
        raise UsageError("two bundles have the same file name, which names the monitor: rename one")
    sources.check_mappings(args.map, (channel for pipeline in pipelines for channel in pipeline.bundle.channels))
    return pipelines


def _period_s(pipelines: Sequence[Pipeline]) -> float:
    timings = [pipeline.timing for pipeline in pipelines if pipeline.timing.unit in SECONDS]
    return min((t.period / t.ticks_per_unit * SECONDS[t.unit] for t in timings), default=0.0)


def _picks(source: Source, pipelines: Sequence[Pipeline], args: argparse.Namespace) -> dict[str, list[Pick]]:
    """By monitor, in an order that does not depend on that of the command line."""
    return {
        pipeline.name: [sources.pick(source, c.name, c.unit, args.map) for c in pipeline.bundle.channels]
        for pipeline in sorted(pipelines, key=lambda pipeline: pipeline.bundle.checksum)
    }


def _warn_of_unit(source: Source, pipelines: Sequence[Pipeline], console: Console) -> None:
    for pipeline in pipelines if source.timed and not source.time_unit else ():
        if pipeline.timing.unit not in ("", "s"):
            console.warn(f"{source.name}: time names no unit: taken as {pipeline.timing.unit} for {pipeline.name}")


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    sources.check_source(args)
    pipelines = _load(args)
    options.refuse_overwrite(args.trace, [args.log, *args.bundles])
    with ExitStack() as stack:
        state = SavedState(args.state, pipelines, console.warn) if args.state else None
        if state:
            stack.callback(state.close)
        source = sources.open_source(args, _period_s(pipelines), console.warn, pipelines[0].timing.column)
        stack.callback(source.close)
        by_monitor = _picks(source, pipelines, args)
        picks = list(dict.fromkeys(pick for own in by_monitor.values() for pick in own))
        feeds = [
            (p.feed, p.ticks_per(source.time_unit, source.name), gather([picks.index(k) for k in by_monitor[p.name]]))
            for p in pipelines
        ]
        _warn_of_unit(source, pipelines, console)
        trace = Trace(args.trace, pipelines, bool(state and state.resumed)) if args.trace else None
        if trace:
            stack.callback(trace.close)
        if state:
            state.begin()
        samples, cursor, stamped = source.samples(picks), Cursor(), source.stamped
        if source.live:
            for pipeline in pipelines:
                pipeline.indicator.clock.restart()
        elif state and isinstance(source, Log):
            cursor = state.cursor
            samples = cursor.unread(source, samples, source.period, console.warn)

        def take(sample: Sample) -> None:
            time, values = sample
            events = []
            for feed, ticks_per_unit, own in feeds:
                events += feed((time + cursor.shift) * ticks_per_unit, own(values), stamped)
            cursor.consume(sample)
            for event in events:
                console.event(event)
            if trace:
                trace.write(flush=source.live or bool(events))
            if state:
                state.after_sample(events)
            if console.interactive:
                console.progress(lambda: " | ".join(text.describe_monitor(p.status()) for p in pipelines))

        sources.pump(source, samples, args, take)
    summary = summarise(pipelines)
    console.result(summary, text.describe_summary(summary))
    for monitor in summary["monitors"]:
        if monitor["samples"] and monitor["hi"] is None and not source.live:
            raise BoardlifeError(f"{source.name}: no row was usable by {monitor['name']}: check columns and units")
    return 0
