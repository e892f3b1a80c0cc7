"""Build a monitor that estimates remaining life from many sensors, from units that ran to failure.

boardlife train sensors engines.csv --unit unit --time cycle --condition altitude --horizon 125 -o engine.blm
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.outputs.console import Console
from export.commands import training
from export.datasets.units import Roles, UnitTable, read_units
from export.train.sensors.monitor import train_sensors
from export.train.settings import Forecasting
from firmware_bridge.errors import UsageError
from firmware_bridge.sources.source import Warn


def add_sensor_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `train sensors` and `evaluate sensors` share."""
    add, usual, outcome = parser.add_argument, Forecasting(), parser.add_mutually_exclusive_group()
    add("tables", nargs="+", metavar="TABLE", help="the run-to-failure tables, or a folder of them")
    add(
        "--unit",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column that names each row's unit (default: each file is one)",
    )
    words = "a sensor; repeat it for each (default: every other numeric column)"
    add("--input", action="append", default=[], metavar="COL", help=words)
    words = "an operating condition, which moves the sensors but is not wear; repeat it for each"
    add("--condition", action="append", default=[], metavar="COL", help=words)
    words = "the most remaining life that the model learns: a duration, or a number (default: 0.6 of the median life)"
    add("--horizon", metavar="N", help=words)
    words = "the column that is 1 for a failure, and 0 if the unit still worked (default: each last row is a failure)"
    outcome.add_argument("--event", action=training.OneColumn, default="", metavar="COL", help=words)
    words = "the column of the true remaining life, for logs that stop before the failure"
    outcome.add_argument("--rul", action=training.OneColumn, default="", metavar="COL", help=words)
    options.add_step(parser, usual.step)
    words = f"the share of outcomes that an interval should hold (default: {usual.level})"
    add("--interval", type=options.number(0.5, 0.999), default=usual.level, metavar="P", help=words)
    options.add_table_options(parser)


def read_problem(args: argparse.Namespace, warn: Warn) -> tuple[UnitTable, float | None, Forecasting]:
    """The units, the horizon and the forecasting settings that the options name."""
    roles = Roles(args.unit, args.input, args.condition, args.event, args.rul)
    table = read_units(args.tables, roles, options.log_options(args), warn)
    horizon = options.age_in(args.horizon, table.time.unit, "--horizon") if args.horizon else None
    longest = max((unit.end for unit in table.units), default=0.0)
    if horizon is not None and longest and not longest / 1000 <= horizon <= 100 * longest:
        raise UsageError(f"--horizon {args.horizon} does not suit lives of up to {longest:g}: give a part of a life")
    return table, horizon and min(horizon, longest), Forecasting(args.step, args.interval)


def configure(parser: argparse.ArgumentParser) -> None:
    add_sensor_options(parser)
    training.add_output_options(parser)


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    training.check_output(args.output, args.tables)
    return training.finish(train_sensors(*read_problem(args, console.warn), console.warn), args.output, console)
