"""The SOURCE options, and the loop that takes samples from one until it is told to stop."""

from __future__ import annotations

import argparse
import signal
from collections.abc import Callable, Iterator, Sequence

from edge.commands import channels, options, serial_options
from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.source import Sample, Source, Warn


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that choose a source, map its channels and limit the run."""
    group = parser.add_argument_group("source")
    add = group.add_argument
    add("--log", metavar="FILE", help="a recorded table; - is standard input")
    add("--sysfs", nargs="?", const="/", metavar="ROOT", help="this board's sensors (ROOT holds sys/ and proc/)")
    add("--serial", metavar="PORT", help="a serial port, or a pyserial URL")
    channels.add_map_option(parser)
    add("--period", type=options.duration, metavar="D", help="between live samples, or rows with no time column")
    add("--samples", type=options.count, metavar="N", help="stop after this many samples")
    add("--duration", type=options.duration, metavar="D", help="stop after this much of the source's time")
    serial_options.add_serial_options(parser)
    options.add_table_options(parser)


def check_source(args: argparse.Namespace) -> None:
    """Raise UsageError unless the options name exactly one source, and suit it."""
    if sum(source is not None for source in (args.log, args.sysfs, args.serial)) != 1:
        raise UsageError("give one source: --log FILE, --sysfs or --serial PORT")
    serial_options.check_serial_options(args)


def open_source(
    args: argparse.Namespace,
    period_s: float,
    warn: Warn,
    wanted: Sequence[str],
    likely_time: str = "",
    repeat_gaps: bool = True,
) -> Source:
    """`period_s` serves where the user gives none, unless it is 0. A rig is awaited for the `wanted` names.

    With `repeat_gaps`, a silent rig gives gaps for as long as it is silent, and not only one.
    """
    check_source(args)
    if args.sysfs is not None:
        from firmware_bridge.sources.sysfs.source import Sysfs

        return Sysfs(args.sysfs, args.period or period_s or 1.0, warn, wanted)
    if args.serial is not None:
        table_options = options.log_options(args, args.period or period_s, likely_time)
        return serial_options.open_serial(args, table_options, wanted, warn, repeat_gaps)
    from firmware_bridge.sources.logs.log import Log

    log = Log(args.log, options.log_options(args, args.period or period_s, likely_time), warn)
    if not log.timed and not args.period:
        taken = f"taken as {units.format_age(period_s)} apart" if period_s else "numbered from 0"
        warn(f"{log.name}: no time column: rows are {taken}; --time or --period says otherwise")
    return log


class _Stop(BaseException):
    pass


def take_samples(
    source: Source, samples: Iterator[Sample], args: argparse.Namespace, take: Callable[[Sample], None]
) -> None:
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
