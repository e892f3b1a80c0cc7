"""The SOURCE options, and the loop that takes samples from one until it is told to stop."""

from __future__ import annotations

import argparse
import signal
from collections.abc import Callable, Iterator, Sequence

from edge.commands import channels, options, serial_options
from edge.outputs.console import Console
from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.block import Block
from firmware_bridge.sources.source import Sample, ScaledColumn, Source, Warn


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


def parts_of(source: Source, selected: Sequence[ScaledColumn]) -> Iterator[Sample | Block]:
    """A source's samples; but a log's plain rows come in blocks."""
    parts: Iterator[Sample | Block] = getattr(source, "blocks", source.samples)(selected)
    return parts


def share_read(source: Source) -> str:
    """How much of a log file has been read, for a line of progress; or nothing, for any other source."""
    share = getattr(source, "share_read", lambda: None)()
    return "" if share is None else f"{share:.0%} read"


def with_progress(source: Source, parts: Iterator[Sample | Block], console: Console) -> Iterator[Sample | Block]:
    """The same parts. On a terminal, a line shows how far a long file has been read."""

    def shown() -> Iterator[Sample | Block]:
        try:
            for part in parts:
                console.progress(lambda: share_read(source))
                yield part
        finally:
            console.end_progress()

    return shown() if console.interactive and share_read(source) else parts


def take_samples(
    source: Source,
    parts: Iterator[Sample | Block],
    args: argparse.Namespace,
    take: Callable[[Sample], None],
    take_block: Callable[[Block], None] | None = None,
) -> None:
    """Pass samples to `take` until the source or a limit ends, or a signal comes. No signal cuts `take` short.

    A block goes whole to `take_block`, if there is one and no limit falls within it.
    """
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
    first, taken = None, 0
    may_split_blocks = not source.live and (not take_block or limit is not None or args.samples)

    def goes_whole(block: Block) -> bool:
        is_too_late = limit is not None and (first is None or block.times[-1] - first >= limit)
        return bool(take_block) and not is_too_late and not (args.samples and taken + block.size > args.samples)

    def within_limits() -> Iterator[Sample | Block]:
        for part in parts:
            if isinstance(part, Block) and not goes_whole(part):
                yield from part.samples()
            else:
                yield part

    try:
        for number in watched:
            signal.signal(number, stop)
        for part in within_limits() if may_split_blocks else parts:
            if isinstance(part, Block):
                assert take_block
                busy = True
                take_block(part)
                taken += part.size
            else:
                first = part[0] if first is None else first
                if limit is not None and part[0] - first >= limit:
                    break
                busy = True
                take(part)
                taken += 1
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
