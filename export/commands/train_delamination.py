"""Build a delamination monitor from runs to failure, each a log of temperature, stress sensors and delamination.

boardlife train delamination runs/*.csv -o qfn.blm
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.outputs.console import Console
from export import parallel
from export.commands import training
from export.simulate.qfn.package import load_package
from export.train.delamination.hybrid import CANDIDATES
from export.train.delamination.monitor import MAX_BYTES, Plan, prepare, train_delamination
from export.train.delamination.runs import RunColumns, Runs, read_runs
from firmware_bridge.sources.source import Warn


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `train delamination` and `evaluate delamination` share."""
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="the logs of runs to failure, or a folder of them")
    add(
        "--temp",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the temperature column (default: found by its name)",
    )
    add(
        "--stress",
        action="append",
        default=[],
        metavar="COL",
        help="a stress sensor's column; may be repeated (default: found in the logs)",
    )
    add(
        "--delamination",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column of the percentage delaminated, wherever it was inspected (default: found by its name)",
    )
    add(
        "--period",
        type=options.duration,
        default=0.0,
        metavar="D",
        help="the time between rows, where a log has no time column",
    )
    add(
        "--threshold",
        type=options.number(1, 100),
        default=Plan.threshold,
        metavar="P",
        help="the percentage delaminated at the end of life (default: 90)",
    )
    add(
        "--method",
        choices=("auto", *CANDIDATES),
        default="auto",
        help="the regression method (default: auto, which picks by cross-validation)",
    )
    add(
        "--index",
        choices=("ratio", "paper"),
        default="ratio",
        help="the health index: ratio is percentage / threshold; paper is percentage / 100, and 1 from the threshold",
    )
    add("--model", metavar="FILE.toml", help="a file that describes the nominal package, as for `simulate qfn`")
    training.add_forecast_options(parser, MAX_BYTES)
    training.add_scheduler_option(parser)
    options.add_table_options(parser)


def read_problem(args: argparse.Namespace, warn: Warn) -> tuple[Runs, Plan]:
    """The runs and the training settings that the options name."""
    plan = Plan(
        args.threshold, args.method, args.index == "paper", load_package(args.model), training.forecasting(args)
    )
    named = RunColumns(args.temp, tuple(args.stress), args.delamination)
    return read_runs(args.runs, named, options.log_options(args, args.period), warn), plan


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser)
    training.add_output_options(parser)


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    training.check_output(args.output, [*args.runs, args.model])
    data, plan = read_problem(args, console.warn)
    with parallel.scheduler(args.scheduler):
        trained = train_delamination(prepare(data, console.warn), plan, console.warn)
    return training.finish(trained[0], args.output, console)
