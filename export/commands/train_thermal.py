"""Learn a healthy board's temperature from logs, and build a monitor of its drift.

boardlife train thermal healthy.csv --mttf 10y -o soc.blm
boardlife train thermal a.csv b.csv --temp cpu --input load --input freq --ambient room -o soc.blm
"""

from __future__ import annotations

import argparse
from contextlib import closing
from dataclasses import replace

from edge.commands import options
from edge.outputs.console import Console
from export.commands import training
from export.datasets.curves import CurveTable, Gatherer
from export.datasets.timed_rows import POSSIBLE_C
from export.train.thermal.limits import Limits
from export.train.thermal.logs import Roles, read_healthy
from export.train.thermal.monitor import train_thermal
from firmware_bridge.columns import list_names, match_column
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.source import Warn


def configure(parser: argparse.ArgumentParser) -> None:
    add, degrees, usual = parser.add_argument, options.number(*POSSIBLE_C), Limits()
    add("logs", nargs="+", metavar="LOG")
    add("--temp", default="", metavar="COL", help="the chip's temperature (default: found)")
    add("--input", action="append", default=[], metavar="COL", help="load, frequency, power, ... (default: found)")
    add("--ambient", default="", metavar="COL", help="the room's temperature (default: a column called so)")
    add("--period", type=options.duration, default=0.0, metavar="D", help="between rows, with no time column")
    add("--window", type=options.duration, default=usual.window_s, metavar="D", help="of the index (default: 7d)")
    add("--max-temp", type=degrees, metavar="C", help="where life ends (default: the logged trip point, or 105)")
    add("--max-reference", type=degrees, metavar="C", help="the hottest a healthy board gets (default: as logged)")
    add("--room", type=degrees, metavar="C", help="state the index as in a room this warm (default: the mean ambient)")
    add("--library", metavar="TABLE", help="other boards' lives, with the columns unit, time and hi")
    training.add_method_option(parser)
    training.add_forecast_options(parser)
    training.add_output_options(parser)
    options.add_table_options(parser)


def _read_library(path: str, options: LogOptions, warn: Warn) -> CurveTable:
    with closing(Log(path, options._replace(time="", period_s=0.0), warn)) as log:
        others = [i for i in range(len(log.columns)) if not log.timeline or i not in log.timeline.columns]
        named = [match_column(log.columns, name) for name in ("unit", "hi")]
        if not log.timeline or not (all(named) or len(others) == 2):
            raise BoardlifeError(f"{path}: a library has the columns unit, time and hi, not {list_names(log.columns)}")
        value = (named[1] or [i for i in others if i not in named[0]])[-1]
        if not named[1]:
            warn(f"{path}: no column hi: {log.columns[value].name} is taken as the health index, with life ending at 1")
        gatherer = Gatherer(warn)
        gatherer.add_rows(log, (named[0] or [i for i in others if i != value])[0], value)
        return gatherer.finish(log.name)


def main(args: argparse.Namespace) -> int:
    console, table_options = Console(args.json), options.log_options(args, args.period)
    if args.method == "dtw" and not args.library:
        raise UsageError("--method dtw compares with other boards' lives: give --library")
    training.check_output(args.output, [*args.logs, args.library])
    healthy = read_healthy(args.logs, Roles(args.temp, tuple(args.input), args.ambient), table_options, console.warn)
    library = _read_library(args.library, table_options, console.warn) if args.library else None
    limits = Limits(args.window, args.max_temp, args.max_reference, args.room)
    settings = replace(training.forecasting(args), method=args.method)
    trained = train_thermal(healthy, limits, library, settings, console.warn)
    if not healthy.series.has_ambient:
        console.warn("with no ambient channel, a warmer room will read as wear: log one, and name it with --ambient")
    return training.finish(trained, args.output, console)
