"""Compute the health index from a source, and forecast remaining life at each step of wear.

boardlife run soc.blm --sysfs --state /var/lib/boardlife
boardlife run --learn 7d --mttf 10y --sysfs --state /var/lib/boardlife
boardlife run fan.blm --serial /dev/ttyUSB0 --map stress=A0*0.125-20 --record seen.csv
boardlife run laser.blm --log unit7.csv --json
"""

from __future__ import annotations

import argparse
import os
from contextlib import ExitStack, closing

from edge.bundle import packed
from edge.bundle.reader import load_bundle
from edge.commands import channels, options, sources
from edge.commands.replay import MonitorInput, Replay, bind_cores
from edge.commands.run_outputs import Output, open_outputs
from edge.commands.run_setup import (
    bind_channels,
    open_source,
    period_s,
    recorded_columns,
    sampling_period_s,
    start_new_monitors,
    warn_of_blind_spots,
    warn_of_unit,
)
from edge.engines.selection import ENGINES
from edge.events import Event
from edge.health.alarms import SilenceTimer
from edge.ops.functions import gather
from edge.outputs import text
from edge.outputs.console import Console
from edge.outputs.recording import RESTART, Recorder
from edge.outputs.summary import summarise
from edge.pipeline import Pipeline
from edge.resume.store import SavedState
from edge.state.cursor import Cursor
from edge.state.slots import Folder, UnwritableError
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.live import Suspendable
from firmware_bridge.sources.source import Sample, ScaledColumn, Source


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundles", nargs="*", metavar="BUNDLE", help="default: those packed with this program")
    parser.add_argument("--config", metavar="FILE", help="read options from this file, one a line: period = 10s")
    parser.add_argument("--state", metavar="DIR", help="resume from this folder, and keep it up to date")
    parser.add_argument("--engine", choices=ENGINES, default="auto")
    parser.add_argument("--trace", metavar="CSV", help="write a row a sample")
    parser.add_argument("--record", metavar="FILE", help="keep the readings, so that --log FILE repeats this run")
    parser.add_argument("--prom", metavar="FILE", help="keep a node_exporter textfile up to date")
    parser.add_argument("--on-event", metavar="COMMAND", help="run this shell command with each event on its stdin")
    parser.add_argument("--baseline", metavar="D", help="of a new monitor: take this first period as the board's zero")
    parser.add_argument("--age", metavar="D", help="of a new monitor: how long the board has already worked")
    learning = parser.add_argument_group("learning on the board").add_argument
    learning(
        "--learn",
        type=options.duration,
        metavar="D",
        help="add a thermal monitor that learns this board, which must be healthy, for this long",
    )
    learning(
        "--mttf", type=options.duration, metavar="D", help="its forecast until wear shows: the mean life of a new board"
    )
    learning(
        "--max-temp",
        type=options.number(0, 200),
        metavar="C",
        help="the temperature at which its life ends (default: the board's trip point, or 105)",
    )
    options.add_step(parser, 0.0)
    options.add_json(parser)
    sources.add_source_options(parser)


def load(args: argparse.Namespace) -> list[Pipeline]:
    """The bundles' monitors, once the options are known to fit together. That of --learn must wait for the source."""
    if not args.bundles and not packed.NAMES and not args.learn:
        raise UsageError("name a bundle to run, or give --learn")
    if not args.learn and (args.mttf or args.max_temp is not None):
        raise UsageError("--mttf and --max-temp go with --learn: a bundle has its own")
    sources.check_source(args)
    outputs = [os.path.realpath(path) for path in (args.trace, args.record, args.prom) if path]
    if len(set(outputs)) < len(outputs):
        raise UsageError("--trace, --record and --prom need a file each")
    for output in outputs:
        options.refuse_overwrite(output, [args.log, args.config, *args.bundles])
    paths = args.bundles or [name for name in packed.NAMES if load_bundle(name).spec] or packed.NAMES
    pipelines = [Pipeline.load(path, args.engine, args.step) for path in paths]
    names = [pipeline.name for pipeline in pipelines]
    if len(set(names)) < len(names):
        raise UsageError("two bundles have the same file name, which names the monitor: rename one")
    if args.learn and "thermal" in names:
        raise UsageError("--learn calls its monitor thermal, and so does a bundle's file name: rename the bundle")
    if not args.learn:  # else they are checked once the source has shown its columns
        channels.check_mappings(args.map, (channel for pipeline in pipelines for channel in pipeline.channels))
    return pipelines


def _watch(args: argparse.Namespace, pipelines: list[Pipeline], console: Console, stack: ExitStack) -> Source:
    """Open the state, the source and the outputs, and take samples until told to stop."""
    folder = stack.enter_context(closing(Folder(args.state, console.warn))) if args.state else None
    source = open_source(args, pipelines, console.warn, stack)
    outputs: list[Output] = []
    if args.learn:
        from edge.commands.run_learning import BundleCopy, open_learner

        pipelines.append(learner := open_learner(args, source, folder, sampling_period_s(args, pipelines)))
        channels.check_mappings(args.map, (channel for pipeline in pipelines for channel in pipeline.channels))
        outputs += [stack.enter_context(closing(BundleCopy(args.state, learner, console.warn)))] if folder else []
    state = SavedState(folder, pipelines, console.warn, source.live) if folder else None
    start_new_monitors(args, pipelines, console)
    bound, resumed = bind_channels(source, pipelines, args), bool(state and state.resumed)
    recorded = recorded_columns(source, bound) if args.record else {}
    marks = [ScaledColumn(i) for i, column in enumerate(source.columns) if column.header == RESTART]
    picks = list(dict.fromkeys([*bound.values(), *recorded.values(), *marks]))
    inputs = [
        MonitorInput(p, p.ticks_per(source.time_unit, source.name), [picks.index(bound[c]) for c in p.channels])
        for p in pipelines
    ]
    steps = [(own.pipeline.take_sample, own.ticks_per_unit, gather(own.places)) for own in inputs]
    warn_of_unit(source, pipelines, console)
    warn_of_blind_spots(args, source, pipelines, bound, console)
    record = None
    if recorded:
        recorder = Recorder(args.record, source, recorded, picks, resumed, console.warn if source.live else None)
        record = stack.enter_context(closing(recorder))
    outputs += [
        stack.enter_context(closing(output)) for output in open_outputs(args, pipelines, source, resumed, console)
    ]
    if state:
        outputs.append(stack.enter_context(closing(state)))  # so that it is the first to close
        state.begin()
        for event in state.restore_warnings:
            console.event(event)
    samples, cursor, stamped, restart = sources.parts_of(source, picks), Cursor(), source.stamped, source.live
    if state and not source.live:
        cursor = state.cursor
        samples = cursor.unread(source, samples, args.period or period_s(pipelines) or 1.0, console.warn)
    silence_timer = SilenceTimer(period_s(pipelines)) if args.serial else None

    def progress() -> str:
        monitors = (text.describe_monitor(pipeline.status()) for pipeline in pipelines)
        return " | ".join(filter(None, [sources.share_read(source), *monitors]))

    def report(events: list[Event]) -> None:
        if events:
            console.events(events)
        for output in outputs:
            output.after_sample(events)
        if console.interactive:
            console.progress(progress)

    def take(sample: Sample) -> None:
        nonlocal restart
        time, values = sample[0] + cursor.shift, sample[1]
        restart = restart or bool(marks and values[-1]) or (isinstance(source, Suspendable) and source.woke)
        for pipeline in pipelines if restart else ():
            pipeline.interrupt()
        events = []
        for take_sample, ticks_per_unit, own in steps:
            events += take_sample(time * ticks_per_unit, own(values), stamped)
        if silence_timer and silence_timer.has_tripped(values):
            events += [event for pipeline in pipelines for event in pipeline.raise_silence_alarm()]
        cursor.consume(sample)
        if record:
            record.write(time, values, restart)
        restart = False
        report(events)

    if cores := [] if marks else bind_cores(args, source, inputs):
        Replay(cores, inputs, cursor, take, lambda: report([])).run(source, samples, args)
    else:
        sources.take_samples(source, samples, args, take)
    return source


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    pipelines, unsaved = load(args), None
    try:
        with ExitStack() as stack:
            stack.callback(console.end_progress)
            source = _watch(args, pipelines, console, stack)
    except UnwritableError as error:  # the results stand, though the last save failed
        unsaved = error
    summary = summarise(pipelines)
    console.result(summary, text.describe_summary(summary))
    if unsaved:
        raise unsaved
    for monitor in summary["monitors"]:
        explained = monitor.get("unreported") or monitor.get("filling")
        if monitor["samples"] and monitor["hi"] is None and not source.live and not explained:
            raise BoardlifeError(f"{source.name}: no row was usable by {monitor['name']}: check columns and units")
    return 0
