"""Fit a regression model to a table, and lower it to fixed point.

boardlife train surrogate joints.csv --target life -o life.blm
boardlife train surrogate packages.csv --target life --method kmeans-krr --table -o life.blm
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.outputs.console import Console
from export.commands import modelling, training
from export.train.model_bundle import Target
from export.train.regressors.catalogue import KERNELS, METHODS
from export.train.surrogate import Problem, make_problem, train_surrogate
from firmware_bridge.sources.source import Warn

CHOICES = (*METHODS, "auto")


def add_problem_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `train surrogate` and `evaluate surrogate` share."""
    parser.add_argument("table", metavar="TABLE", help="the examples, with a row for each design or operating point")
    parser.add_argument(
        "--target", action=training.OneColumn, required=True, metavar="COL", help="the column to predict"
    )
    parser.add_argument(
        "--kernel", choices=KERNELS, help="the kernel of the method krr (default: the best in a search)"
    )
    parser.add_argument(
        "--max-bytes", type=options.size, metavar="N", help="take the best model whose bundle is no larger than this"
    )
    modelling.add_lowering_options(parser)


def read_problem(args: argparse.Namespace, warn: Warn) -> tuple[Problem, Target]:
    """The examples that the options name, and what they ask of the bundle."""
    table = modelling.read_table(args.table, args, warn)
    is_monitor = vars(args).get("threshold") is not None
    problem, inputs, target = make_problem(table, args.target, args.input, is_monitor, warn)
    return problem, modelling.make_target(args, table, [*inputs, target], table.columns[target].unit)


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "--method",
        choices=CHOICES,
        default="auto",
        help="the regression method (default: auto, which picks by cross-validation)",
    )
    modelling.add_watch_options(parser)
    training.add_output_options(parser)


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    training.check_output(args.output, [args.table])
    problem, target = read_problem(args, console.warn)
    trained = train_surrogate(problem, args.method, args.kernel, target, args.max_bytes)
    return training.finish(trained, args.output, console)
