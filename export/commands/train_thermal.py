"""Learn a healthy board's temperature from logs, and build a monitor of its drift.

boardlife train thermal healthy.csv --mttf 10y -o soc.blm
boardlife train thermal a.csv b.csv --temp cpu --input load --input freq --ambient room -o soc.blm
"""

from __future__ import annotations

import argparse
from dataclasses import replace

from edge.commands import options
from edge.learn.rules import POSSIBLE_C
from edge.outputs.console import Console
from export.commands import training
from export.datasets.curves import read_library
from export.train.thermal.limits import Limits
from export.train.thermal.logs import Roles, read_healthy
from export.train.thermal.monitor import train_thermal
from firmware_bridge.errors import UsageError


def configure(parser: argparse.ArgumentParser) -> None:
    add, degrees, usual = parser.add_argument, options.number(*POSSIBLE_C), Limits()
    add("logs", nargs="+", metavar="LOG", help="the logs of a healthy board")
    add(
        "--temp",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column of the chip's temperature (default: found by its name)",
    )
    add(
        "--input",
        action="append",
        default=[],
        metavar="COL",
        help="a column that heats the chip, such as load or power; may be repeated (default: found in the logs)",
    )
    add(
        "--ambient",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column of the room's temperature (default: found by its name)",
    )
    add(
        "--period",
        type=options.duration,
        default=0.0,
        metavar="D",
        help="the time between rows, where a log has no time column",
    )
    add(
        "--window",
        type=options.duration,
        default=usual.window_s,
        metavar="D",
        help="average the health index over this long (default: 7d)",
    )
    add(
        "--max-temp",
        type=degrees,
        metavar="C",
        help="the temperature at which life ends (default: the logged trip point, or 105)",
    )
    add("--max-reference", type=degrees, metavar="C", help="the hottest that a healthy board gets (default: as logged)")
    add("--room", type=degrees, metavar="C", help="state the index as in a room this warm (default: the mean ambient)")
    add("--library", metavar="TABLE", help="a table of other boards' lives, with the columns unit, time and hi")
    training.add_method_option(parser)
    training.add_forecast_options(parser)
    training.add_output_options(parser)
    options.add_table_options(parser)


def main(args: argparse.Namespace) -> int:
    console, table_options = Console(args.json), options.log_options(args, args.period)
    if args.method == "dtw" and not args.library:
        raise UsageError("--method dtw compares with other boards' lives: give --library")
    training.check_output(args.output, [*args.logs, args.library])
    healthy = read_healthy(args.logs, Roles(args.temp, tuple(args.input), args.ambient), table_options, console.warn)
    library = read_library(args.library, table_options, console.warn) if args.library else None
    limits = Limits(args.window, args.max_temp, args.max_reference, args.room)
    settings = replace(training.forecasting(args), method=args.method)
    trained = train_thermal(healthy, limits, library, settings, console.warn)
    if not healthy.series.has_ambient:
        console.warn("with no ambient channel, a warmer room will read as wear: log one, and name it with --ambient")
    return training.finish(trained, args.output, console)
