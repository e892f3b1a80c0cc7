"""Build a monitor from other units' curves of a value that rises or falls to a limit.

boardlife train curves lasers.csv --unit unit --time hours --value increase --threshold 6 -o laser.blm
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace

from edge.commands import options
from edge.outputs.bundle_info import bundle_event, describe_bundle
from edge.outputs.console import Console
from export.commands import stress_options, training
from export.datasets.curves import CurveTable, read_curves
from export.train.bundle_files import write_bundle
from export.train.curves.index import LAST, OWN
from export.train.curves.monitor import train_curves
from export.train.curves.stress import train_under_stress
from export.train.settings import Forecasting
from firmware_bridge.sources.source import Warn


def _number_or(word: str) -> Callable[[str], float | str]:
    def parse(text: str) -> float | str:
        try:
            return word if text == word else options.number(-1e30, 1e30)(text)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentTypeError(f"{error}, nor the word {word}") from None

    return parse


def add_curve_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `train curves` and `evaluate curves` share."""
    add = parser.add_argument
    add("tables", nargs="+", metavar="TABLE", help="the files of degradation curves, or a folder of them")
    add(
        "--unit",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column that names each row's unit (default: each file or each column is a unit)",
    )
    add(
        "--value",
        action=training.OneColumn,
        cure="for one remaining life from several values, use `train sensors`",
        default="",
        metavar="COL",
        help="the column of the value that degrades (default: each column is a unit)",
    )
    words = "the value at the end of life; or last, if each curve ends in failure at a value of its own"
    add("--threshold", required=True, type=_number_or(LAST), metavar="X", help=words)
    words = "the value when new; or own, for each unit's first readings (default: the units' median first reading)"
    add("--start", type=_number_or(OWN), metavar="X", help=words)
    words = "the part cannot be repaired: its index never falls back, and an end of life stands"
    add("--non-repairable", action="store_true", help=words)
    stress_options.add_stress_options(parser)
    training.add_method_option(parser)
    training.add_forecast_options(parser)
    options.add_table_options(parser)


def read_problem(args: argparse.Namespace, warn: Warn) -> tuple[CurveTable, Forecasting]:
    """The curves and the forecasting settings that the options name."""
    table = read_curves(args.tables, args.unit, args.value, options.log_options(args), warn)
    return table, replace(
        training.forecasting(args, table.time.unit), method=args.method, repairable=not args.non_repairable
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add_curve_options(parser)
    training.add_output_options(parser)


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    training.check_output(args.output, args.tables)
    table, settings = read_problem(args, console.warn)
    if loading := stress_options.loading(args, table):
        trained, fit = train_under_stress(table, loading, args.threshold, args.start, settings, console.warn)
        write_bundle(trained, args.output, "")
        event = bundle_event(trained.bundle, args.output) | stress_options.fit_fields(fit)
        console.result(event, describe_bundle(trained.bundle, args.output))
        return 0
    trained = train_curves(table, args.threshold, args.start, settings, console.warn)
    return training.finish(trained, args.output, console)
