"""Print a source as it was understood: clean CSV, with time first, in seconds, and temperatures in °C.

boardlife read --log export.txt --value temperature
boardlife read --sysfs --duration 2h > healthy.csv
"""

from __future__ import annotations

import argparse
import sys
from contextlib import closing

from edge.commands import sources
from edge.outputs.console import Console
from edge.outputs.table import header_line, number_line
from firmware_bridge.columns import find_column, key, labels
from firmware_bridge.source import Sample, Source
from firmware_bridge.units import SECONDS


def configure(parser: argparse.ArgumentParser) -> None:
    words = "a column to print, by name or position (default: all that hold numbers)"
    parser.add_argument("--value", action="append", default=[], metavar="COL", help=words)
    sources.add_source_options(parser)


def _chosen(source: Source, args: argparse.Namespace) -> list[tuple[str, str]]:
    """Each output column's name, and its name in the source."""
    names, mapped = labels(source.columns), {key(channel): (channel, name) for channel, name in args.map}
    if args.value:
        return [
            mapped.get(key(value)) or (names[find_column(source.columns, value, source.name)], value)
            for value in args.value
        ]
    taken = {find_column(source.columns, name, source.name) for _, name in mapped.values()}
    rest = [i for i in source.value_columns() if i not in taken and key(names[i]) not in mapped]
    return [*mapped.values(), *((names[i], str(i + 1)) for i in rest)]


def main(args: argparse.Namespace) -> int:
    with closing(sources.open_source(args, 0.0, Console().warn)) as source:
        chosen = _chosen(source, args)
        picks = [sources.pick(source, name, "", [(name, origin)]) for name, origin in chosen]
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

        sources.pump(source, source.samples(picks), args, take)
    return 0
