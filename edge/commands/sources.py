"""The SOURCE options, and the loop that takes samples from one until it is told to stop."""

from __future__ import annotations

import argparse
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence

from edge.bundle import Channel
from edge.cli import UsageError
from edge.commands import options
from firmware_bridge import units
from firmware_bridge.columns import find_column, key
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.logs.log import Log
from firmware_bridge.logs.table import Table
from firmware_bridge.source import Pick, Sample, Source, Warn


def _mapping(text: str) -> tuple[str, str]:
    channel, _, name = text.partition("=")
    if not channel.strip() or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not CHANNEL=NAME")
    return channel.strip(), name.strip()


def add_map_option(parser: argparse.ArgumentParser) -> None:
    words = "tie a channel to another name in the source"
    parser.add_argument("--map", action="append", default=[], type=_mapping, metavar="CHANNEL=NAME", help=words)


def check_mappings(mappings: Sequence[tuple[str, str]], channels: Iterable[Channel]) -> None:
    names = dict.fromkeys(channel.name for channel in channels)
    for mapped, _ in mappings:
        if key(mapped) not in map(key, names):
            raise BoardlifeError(f"--map: no channel {mapped!r}; the channels are {', '.join(names)}")


def add_source_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("source")
    add = group.add_argument
    add("--log", metavar="FILE", help="a recorded table; - is standard input")
    add("--sysfs", nargs="?", const="/", metavar="ROOT", help="this board's sensors (ROOT holds sys/ and proc/)")
    add_map_option(parser)
    add("--period", type=options.duration, metavar="D", help="between live samples, or rows with no time column")
    add("--samples", type=options.count, metavar="N", help="stop after this many samples")
    add("--duration", type=options.duration, metavar="D", help="stop after this much of the source's time")
    options.add_table_options(parser)


def check_source(args: argparse.Namespace) -> None:
    if (args.log is None) == (args.sysfs is None):
        raise UsageError("give one source: --log FILE or --sysfs")


def open_source(args: argparse.Namespace, period_s: float, warn: Warn, likely_time: str = "") -> Source:
    """`period_s` serves where the user gives none; 0 where that too is unknown."""
    check_source(args)
    if args.sysfs is not None:
        from firmware_bridge.sysfs import Sysfs

        return Sysfs(args.sysfs, args.period or period_s or 1.0, warn)
    log = Log(args.log, options.log_options(args, args.period or period_s, likely_time), warn)
    if not log.timed and not args.period:
        taken = f"taken as {units.format_age(period_s)} apart" if period_s else "numbered from 0"
        warn(f"{log.name}: no time column: rows are {taken}; --time or --period says otherwise")
    return log


def pick(source: Source | Table, channel: str, unit: str, mappings: Sequence[tuple[str, str]]) -> Pick:
    """The source's column for a channel, converted to the channel's unit."""
    name = next((name for mapped, name in reversed(mappings) if key(mapped) == key(channel)), channel)
    cure = f": choose one with --map {channel}=NAME" if name == channel else ""
    index = find_column(source.columns, name, source.name, cure)
    column = source.columns[index]
    conversion = units.conversion(column.unit, unit)
    if conversion is None:
        raise BoardlifeError(
            f"{source.name}: {column.header} is in {column.unit}, but {channel} was trained in {unit}: "
            "map another column, or train again"
        )
    return Pick(index, *conversion)


class _Stop(BaseException):
    pass


def pump(source: Source, samples: Iterator[Sample], args: argparse.Namespace, take: Callable[[Sample], None]) -> None:
    """Pass samples to `take` until the source or a limit ends, or a signal comes. No signal cuts `take` short."""
    limit = None
    if args.duration:
        conversion = units.conversion("s", source.time_unit)
        if conversion is None:
            raise BoardlifeError(f"{source.name}: --duration means nothing in {source.time_unit}: use --samples")
        limit = args.duration * conversion[0]
    busy = stopping = False

    def stop(*_: object) -> None:
        nonlocal stopping
        was_stopping, stopping = stopping, True
        if not busy and not was_stopping:
            raise _Stop

    watched = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGHUP") if hasattr(signal, name)]
    watched = [number for number in watched if signal.getsignal(number) != signal.SIG_IGN]  # as under nohup
    before = [signal.getsignal(number) for number in watched]
    first = None
    try:
        for number in watched:
            signal.signal(number, stop)
        for taken, sample in enumerate(samples, 1):
            first = sample[0] if first is None else first
            if limit is not None and sample[0] - first >= limit:
                break
            busy = True
            take(sample)
            busy = False
            if stopping or taken == args.samples:
                break
        busy = True
    except _Stop:
        pass
    finally:
        # A second signal must not cut the last save short.
        for number, handler in zip(watched, before):
            signal.signal(number, signal.SIG_IGN if stopping else handler)
