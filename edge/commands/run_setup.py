"""What `run` does before its first sample: it opens the source, binds the channels, and starts new monitors."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from contextlib import ExitStack

from edge.bundle.reader import WATCHED, Channel
from edge.commands import channels, options, sources
from edge.health.baseline import KINDS
from edge.outputs.console import Console
from edge.pipeline import Pipeline
from firmware_bridge.columns import Column, key
from firmware_bridge.sources.source import ScaledColumn, Source, Warn
from firmware_bridge.units import SECONDS

_LEARNING_PERIOD_S, _LEARNING_SAMPLES = 10.0, 360  # --learn samples faster only to get this many


def period_s(pipelines: Sequence[Pipeline]) -> float:
    """The shortest sampling period of any monitor, or 0 where none counts age in time."""
    timings = [pipeline.spec for pipeline in pipelines if pipeline.spec.unit in SECONDS]
    return min((t.period / t.ticks_per_unit * SECONDS[t.unit] for t in timings), default=0.0)


def sampling_period_s(args: argparse.Namespace, pipelines: Sequence[Pipeline]) -> float:
    """As given, or else the shortest that a bundle or --learn calls for; or 0 where none does."""
    learning = args.learn and min(max(args.learn / _LEARNING_SAMPLES, 1.0), _LEARNING_PERIOD_S)
    return float(args.period or min(filter(None, (period_s(pipelines), learning)), default=0.0))


def warn_of_unit(source: Source, pipelines: Sequence[Pipeline], console: Console) -> None:
    """Warn where a log's times are taken to be in a monitor's unit, and that is not seconds."""
    for pipeline in pipelines if source.timed and not source.time_unit else ():
        if pipeline.spec.unit not in ("", "s"):
            console.warn(f"{source.name}: time names no unit: taken as {pipeline.spec.unit} for {pipeline.name}")


def warn_of_blind_spots(
    args: argparse.Namespace,
    source: Source,
    pipelines: Sequence[Pipeline],
    bound: dict[Channel, ScaledColumn],
    console: Console,
) -> None:
    """Warn of channels that the alarms lack, and of a limit that a throttling board cannot reach."""
    alarmed = {c for pipeline in pipelines if not pipeline.flash for c in pipeline.channels}
    if absent := dict.fromkeys(channel.name for channel in bound if channel in alarmed and bound[channel].is_absent):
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


def bind_channels(
    source: Source, pipelines: Sequence[Pipeline], args: argparse.Namespace
) -> dict[Channel, ScaledColumn]:
    """Each channel's column, in an order that does not depend on that of the command line."""
    ordered = sorted(
        pipelines, key=lambda p: p.bundle.checksum if p.stress or p.channels is p.bundle.channels else -1
    )  # a learned checksum changes
    wanted = [channel for pipeline in ordered for channel in pipeline.channels]
    mappings = args.map or channels.obvious_mapping(source, wanted)
    return {channel: channels.pick_channel(source, channel, mappings) for channel in wanted}


def recorded_columns(source: Source, bound: dict[Channel, ScaledColumn]) -> dict[Column, ScaledColumn]:
    """Each channel as the monitor saw it; and where it was mapped, its origin, so that a replay may map it again."""
    bound = {channel: pick for channel, pick in bound.items() if not pick.is_absent}
    columns = {Column(c.name, c.unit, c.name): pick for c, pick in bound.items()}
    names = {key(column.name) for column in columns}
    origins = {source.columns[pick.column]: ScaledColumn(pick.column) for pick in bound.values()}
    return columns | {column: pick for column, pick in origins.items() if key(column.name) not in names}


def open_source(args: argparse.Namespace, pipelines: list[Pipeline], warn: Warn, stack: ExitStack) -> Source:
    """The source, which `stack` will close. A monitor whose bundle a firmware is running becomes its follower."""
    needed = (c for pipeline in pipelines for c in pipeline.bundle.channels if c.hold != WATCHED)
    names = [channels.origin(channel.name, args.map) for channel in needed]
    if args.sysfs is not None and any(pipeline.flash for pipeline in pipelines):
        names.append("flash_wear")
    if args.learn:  # a rig is awaited for these, and its temperature may have any name
        names += [channels.origin(name, args.map) for name, _ in args.map] + ["temp"] * (args.sysfs is not None)
    likely_time = pipelines[0].spec.column if pipelines else ""
    source = sources.open_source(args, sampling_period_s(args, pipelines), warn, names, likely_time)
    stack.callback(source.close)
    if args.serial:
        from edge.commands.follower import follow
        from firmware_bridge.sources.serial.firmware import Firmware

        for i, pipeline in enumerate(pipelines):
            if isinstance(source, Firmware) and source.checksum == pipeline.bundle.checksum and args.engine == "auto":
                pipelines[i] = follow(pipeline, source, args.step)
    return source


def start_new_monitors(args: argparse.Namespace, pipelines: Sequence[Pipeline], console: Console) -> None:
    """Apply --age and --baseline. They touch only a monitor with no sample, so a service's file may keep them."""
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
