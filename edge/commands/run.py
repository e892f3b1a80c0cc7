"""Compute the health index from a source, and forecast remaining life at each step of wear.

boardlife run soc.blm --sysfs --state /var/lib/boardlife
boardlife run fan.blm --serial /dev/ttyUSB0 --map stress=A0*0.125-20 --record seen.csv
boardlife run laser.blm --log unit7.csv --json
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Protocol

from edge import packed
from edge.bundle.reader import WATCHED, Channel, load_bundle
from edge.commands import channels, options, sources
from edge.engines.selection import ENGINES
from edge.events import Event
from edge.health.alarms import SilenceTimer
from edge.health.baseline import KINDS
from edge.ops.functions import gather
from edge.outputs import text
from edge.outputs.console import Console
from edge.outputs.recording import RESTART, Recorder
from edge.outputs.summary import summarise
from edge.pipeline import Pipeline
from edge.state.cursor import Cursor
from edge.state.slots import Folder, UnwritableError
from edge.state.store import SavedState
from firmware_bridge.columns import Column, key
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.live import Suspendable
from firmware_bridge.sources.source import Pick, Sample, Source
from firmware_bridge.units import SECONDS

_STALL_S = 120.0  # beyond three periods, before the watchdog is let to bark


class _Output(Protocol):
    def after_sample(self, events: Sequence[Event]) -> None: ...

    def close(self) -> None: ...


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundles", nargs="*", metavar="BUNDLE", help="default: those packed with this program")
    parser.add_argument("--config", metavar="FILE", help="read options from this file, one a line: period = 10s")
    parser.add_argument("--state", metavar="DIR", help="resume from this folder, and keep it up to date")
    parser.add_argument("--engine", choices=ENGINES, default="auto")
    parser.add_argument("--trace", metavar="CSV", help="write a row a sample")
    parser.add_argument("--record", metavar="FILE", help="keep the readings, so that --log FILE repeats this run")
    parser.add_argument("--prom", metavar="FILE", help="keep a node_exporter textfile up to date")
    parser.add_argument("--on-event", metavar="COMMAND", help="run this shell command with each event on its stdin")
    parser.add_argument("--baseline", metavar="D", help="of a new monitor: take this first stretch as the board's zero")
    parser.add_argument("--age", metavar="D", help="of a new monitor: how long the board has already worked")
    options.add_step(parser, 0.0)
    options.add_json(parser)
    sources.add_source_options(parser)


def load(args: argparse.Namespace) -> list[Pipeline]:
    """The monitors, once the options are known to fit together."""
    if not args.bundles and not packed.NAMES:
        raise UsageError("name a bundle to run")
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
    channels.check_mappings(args.map, (channel for pipeline in pipelines for channel in pipeline.bundle.channels))
    return pipelines


def _period_s(pipelines: Sequence[Pipeline]) -> float:
    timings = [pipeline.spec for pipeline in pipelines if pipeline.spec.unit in SECONDS]
    return min((t.period / t.ticks_per_unit * SECONDS[t.unit] for t in timings), default=0.0)


def _warn_of_unit(source: Source, pipelines: Sequence[Pipeline], console: Console) -> None:
    for pipeline in pipelines if source.timed and not source.time_unit else ():
        if pipeline.spec.unit not in ("", "s"):
            console.warn(f"{source.name}: time names no unit: taken as {pipeline.spec.unit} for {pipeline.name}")


def _warn_of_blind_spots(
    args: argparse.Namespace,
    source: Source,
    pipelines: Sequence[Pipeline],
    bound: dict[Channel, Pick],
    console: Console,
) -> None:
    if absent := dict.fromkeys(channel.name for channel, pick in bound.items() if pick.is_absent):
        console.warn(f"{source.name}: it has no {', '.join(absent)}: the alarms go without")
    if args.sysfs is None:
        return
    from firmware_bridge.sources.sysfs.channels import trip_points

    trip = trip_points(args.sysfs).throttle
    for pipeline in pipelines:
        if trip and (wander := pipeline.bundle.wander) and wander.max_temp > round(1000 * trip):
            console.warn(
                f"{pipeline.name}: its life ends at {wander.max_temp / 1000:.4g} °C, but this board throttles at "
                f"{trip:g} °C, so the index may never reach 1"
            )


def _bind(source: Source, pipelines: Sequence[Pipeline], args: argparse.Namespace) -> dict[Channel, Pick]:
    """In an order that does not depend on that of the command line."""
    ordered = sorted(pipelines, key=lambda pipeline: pipeline.bundle.checksum)
    wanted = [channel for pipeline in ordered for channel in pipeline.bundle.channels]
    mappings = args.map or channels.obvious_mapping(source, wanted)
    return {channel: channels.pick_channel(source, channel, mappings) for channel in wanted}


def _recorded(source: Source, bound: dict[Channel, Pick]) -> dict[Column, Pick]:
    """Each channel as the monitor saw it; and where it was mapped, its origin, so that a replay may map it again."""
    bound = {channel: pick for channel, pick in bound.items() if not pick.is_absent}
    columns = {Column(c.name, c.unit, c.name): pick for c, pick in bound.items()}
    names = {key(column.name) for column in columns}
    origins = {source.columns[pick.column]: Pick(pick.column) for pick in bound.values()}
    return columns | {column: pick for column, pick in origins.items() if key(column.name) not in names}


def _open(args: argparse.Namespace, pipelines: list[Pipeline], console: Console, stack: ExitStack) -> Source:
    """A monitor whose bundle the source is running itself becomes its follower."""
    needed = (c for pipeline in pipelines for c in pipeline.bundle.channels if c.hold != WATCHED)
    names = [channels.origin(channel.name, args.map) for channel in needed]
    source = sources.open_source(args, _period_s(pipelines), console.warn, names, pipelines[0].spec.column)
    stack.callback(source.close)
    if args.serial:
        from edge.commands.follower import follow
        from firmware_bridge.sources.serial.firmware import Firmware

        for i, pipeline in enumerate(pipelines):
            if isinstance(source, Firmware) and source.checksum == pipeline.bundle.checksum and args.engine == "auto":
                pipelines[i] = follow(pipeline, source, args.step)
    return source


def _start_new(args: argparse.Namespace, pipelines: Sequence[Pipeline], console: Console) -> None:
    """The options may stay in a service's file for good: they touch only a monitor that has had no sample."""
    for pipeline in pipelines if args.age or args.baseline else ():
        age, baseline = (
            max(round(options.age_in(text, pipeline.spec.unit, name) * pipeline.spec.ticks_per_unit), 1) if text else 0
            for text, name in ((args.age, "--age"), (args.baseline, "--baseline"))
        )
        if not pipeline.indicator.counts()[0]:
            pipeline.start(age or pipeline.indicator.age, baseline)
        elif baseline and pipeline.spec.kind in KINDS and not pipeline.baseline.begun:
            console.warn(
                f"{pipeline.name}: --baseline is passed over, since it would hide the wear so far: `reset` first"
            )
    if args.baseline and not any(pipeline.spec.kind in KINDS for pipeline in pipelines):
        console.warn("--baseline is passed over: only thermal and curve monitors take one")


def _outputs(
    args: argparse.Namespace, pipelines: Sequence[Pipeline], source: Source, resumed: bool, console: Console
) -> Iterator[_Output]:
    if args.trace:
        from edge.outputs.trace import Trace

        yield Trace(args.trace, pipelines, resumed, console.warn if source.live else None)
    if args.prom:
        from edge.outputs.prometheus import Textfile

        yield Textfile(args.prom, pipelines, console.warn)
    if os.environ.get("NOTIFY_SOCKET"):
        from edge.outputs.systemd import Notifier

        # A silent rig or pipe is no fault of ours, and a restart would not mend it.
        yield Notifier(pipelines, 3 * (args.period or _period_s(pipelines)) + _STALL_S if args.sysfs else float("inf"))
    if args.on_event:
        from edge.outputs.hook import Hook

        yield Hook(args.on_event, console.warn)


def _watch(args: argparse.Namespace, pipelines: list[Pipeline], console: Console, stack: ExitStack) -> Source:
    """Open the state, the source and the outputs, and take samples until told to stop."""
    folder = stack.enter_context(closing(Folder(args.state, console.warn))) if args.state else None
    source = _open(args, pipelines, console, stack)
    state = SavedState(folder, pipelines, console.warn, source.live) if folder else None
    _start_new(args, pipelines, console)
    bound, resumed = _bind(source, pipelines, args), bool(state and state.resumed)
    recorded = _recorded(source, bound) if args.record else {}
    marks = [Pick(i) for i, column in enumerate(source.columns) if column.header == RESTART]
    picks = list(dict.fromkeys([*bound.values(), *recorded.values(), *marks]))
    feeds = [
        (p.feed, p.ticks_per(source.time_unit, source.name), gather([picks.index(bound[c]) for c in p.bundle.channels]))
        for p in pipelines
    ]
    _warn_of_unit(source, pipelines, console)
    _warn_of_blind_spots(args, source, pipelines, bound, console)
    record = None
    if recorded:
        recorder = Recorder(args.record, source, recorded, picks, resumed, console.warn if source.live else None)
        record = stack.enter_context(closing(recorder))
    outputs = [stack.enter_context(closing(output)) for output in _outputs(args, pipelines, source, resumed, console)]
    if state:
        outputs.append(stack.enter_context(closing(state)))  # so that it is the first to close
        state.begin()
        for event in state.news:
            console.event(event)
    samples, cursor, stamped, restart = source.samples(picks), Cursor(), source.stamped, source.live
    if state and not source.live:
        cursor = state.cursor
        samples = cursor.unread(source, samples, args.period or _period_s(pipelines) or 1.0, console.warn)
    silence_timer = SilenceTimer(_period_s(pipelines)) if args.serial else None

    def take(sample: Sample) -> None:
        nonlocal restart
        time, values = sample[0] + cursor.shift, sample[1]
        restart = restart or bool(marks and values[-1]) or (isinstance(source, Suspendable) and source.woke)
        for pipeline in pipelines if restart else ():
            pipeline.indicator.interrupt()
        events = []
        for feed, ticks_per_unit, own in feeds:
            events += feed(time * ticks_per_unit, own(values), stamped)
        if silence_timer and silence_timer.has_tripped(values):
            events += [event for pipeline in pipelines for event in pipeline.fall_silent()]
        cursor.consume(sample)
        if record:
            record.write(time, values, restart)
        restart = False
        if events:
            console.events(events)
        for output in outputs:
            output.after_sample(events)
        if console.interactive:
            console.progress(lambda: " | ".join(text.describe_monitor(p.status()) for p in pipelines))

    sources.pump(source, samples, args, take)
    return source


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    pipelines, unsaved = load(args), None
    try:
        with ExitStack() as stack:
            source = _watch(args, pipelines, console, stack)
    except UnwritableError as error:  # the results stand, though the last save failed
        unsaved = error
    summary = summarise(pipelines)
    console.result(summary, text.describe_summary(summary))
    if unsaved:
        raise unsaved
    for monitor in summary["monitors"]:
        if monitor["samples"] and monitor["hi"] is None and not source.live:
            raise BoardlifeError(f"{source.name}: no row was usable by {monitor['name']}: check columns and units")
    return 0
