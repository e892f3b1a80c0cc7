"""Print a source as it was understood: clean CSV, with time first, in seconds, and temperatures in °C.

boardlife read --log export.txt --value temperature
boardlife read --serial /dev/ttyUSB0 --poll 'MEAS:TEMP?' --period 10s
boardlife read --sysfs --exercise --duration 2h > healthy.csv
"""

from __future__ import annotations

import argparse
import sys
from contextlib import ExitStack, closing
from itertools import chain

from edge.commands import channels, sources
from edge.outputs.console import Console, print_error
from edge.outputs.log_description import describe_log
from edge.outputs.table import header_line, number_line
from firmware_bridge.columns import find_column, key, labels, series_of
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.block import Block
from firmware_bridge.sources.logs.log import Log
from firmware_bridge.sources.source import Sample, ScaledColumn, Source
from firmware_bridge.units import SECONDS, conversion


def configure(parser: argparse.ArgumentParser) -> None:
    words = "a column to print, by name or position (default: all that hold numbers)"
    parser.add_argument("--value", action="append", default=[], metavar="COL", help=words)
    parser.add_argument("--list", action="store_true", help="show the serial ports and the sysfs channels")
    parser.add_argument("--exercise", action="store_true", help="with --sysfs: step the CPU load while recording")
    sources.add_source_options(parser)


def _chosen(source: Source, args: argparse.Namespace) -> list[tuple[str, ScaledColumn]]:
    """Each output column's name, and where it comes from."""
    names = labels(source.columns)
    mapped = {key(channel): (channel, channels.pick(source, channel, "", args.map)) for channel, _ in args.map}

    def plain(i: int) -> tuple[str, ScaledColumn]:
        return names[i], ScaledColumn(i, *(conversion(source.columns[i].unit, "") or (1.0, 0.0)))

    def named(name: str) -> list[tuple[str, ScaledColumn]]:
        if key(name) in mapped:
            return [mapped[key(name)]]
        return [plain(i) for i in series_of(source.columns, name) or [find_column(source.columns, name, source.name)]]

    if args.value:
        return [column for name in args.value for column in named(name)]
    taken = {pick.column for _, pick in mapped.values()}
    return [
        *mapped.values(),
        *(plain(i) for i in source.value_columns() if i not in taken and key(names[i]) not in mapped),
    ]


def _list(root: str) -> int:
    from firmware_bridge.sources.serial.listing import list_ports
    from firmware_bridge.sources.sysfs.source import Sysfs

    console = Console()
    console.print_text(
        "\n  ".join(["serial ports:", *([f"{device}  {about}" for device, about in list_ports(root)] or ["none"])])
    )
    try:
        rows = [f"{name:<27} {reading:<15} {path}" for name, reading, path in Sysfs(root, 1.0, console.warn).listing()]
    except BoardlifeError:
        rows = ["none"]
    console.print_text("\n  ".join(["sysfs channels:", *rows]))
    return 0


def main(args: argparse.Namespace) -> int:
    if args.list:
        return _list(args.sysfs or "/")
    wanted = [channels.origin(name, args.map) for name in args.value or [channel for channel, _ in args.map]]
    if args.exercise and args.sysfs is None:
        raise UsageError("--exercise loads this board: give --sysfs")
    console = Console()
    source = sources.open_source(args, 0.0, console.warn, wanted, repeat_gaps=False)
    with closing(source), ExitStack() as stack:
        chosen, exercise = _chosen(source, args), None
        if args.exercise:
            from firmware_bridge.sources.sysfs.exercise import Exercise

            exercise = stack.enter_context(closing(Exercise(args.sysfs, args.duration, console.warn)))
        picks = [pick._replace(offset=pick.offset + 0.0) for _, pick in chosen]  # so that no reading is -0
        seconds = SECONDS.get(source.time_unit, 1.0)
        sys.stdout.write(header_line(["time", *(name for name, _ in chosen)]))
        origin = last = None
        flush = source.live or args.log == "-"

        def take(sample: Sample) -> None:
            nonlocal origin, last
            time, values = sample
            if source.stamped:  # from the first sample; a step back takes no time
                origin = time if origin is None or last is None else origin - max(0.0, last - time)
                last, time = time, round(time - origin, 6)
            sys.stdout.write(number_line([time * seconds, *values]))
            if flush:
                sys.stdout.flush()
            if exercise:
                exercise.warn_if_hot()

        def take_block(block: Block) -> None:
            nonlocal last
            times = block.times if origin is None else [round(time - origin, 6) for time in block.times]
            last = block.times[-1]
            rows = zip([time * seconds + 0.0 for time in times], *block.columns[1:])
            lines = (",".join(["%.12g"] * len(block.columns)) + "\n") * block.size % tuple(chain.from_iterable(rows))
            sys.stdout.write(lines.replace("nan", ""))
            if flush:
                sys.stdout.flush()

        parts = sources.parts_of(source, picks)
        if not sys.stdout.isatty():  # there the rows are their own progress
            parts = sources.with_progress(source, parts, console)
        sources.take_samples(source, parts, args, take, take_block)
        console.end_progress()
        if isinstance(source, Log):
            print_error(describe_log(source, chosen))
    return 0
