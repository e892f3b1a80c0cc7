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
from export.train.surrogate import MIN_ROWS, Problem, train_surrogate
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

CHOICES = (*METHODS, "auto")


def add_problem_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE")
    parser.add_argument("--target", required=True, metavar="COL", help="the column to predict")
    parser.add_argument("--kernel", choices=KERNELS, help="of krr (default: searched)")
    parser.add_argument("--max-bytes", type=options.size, metavar="N", help="take the best model that fits")
    modelling.add_lowering_options(parser)


def read_problem(args: argparse.Namespace, warn: Warn) -> tuple[Problem, Target]:
    table = modelling.read_table(args.table, args, warn)
    (target,) = table.find([args.target])
    inputs = list(dict.fromkeys(table.find(args.input)))
    if not inputs:
        time = None if vars(args).get("threshold") is None else table.time
        inputs = [i for i in table.candidates if i not in (target, time)]
        if unused := [column.name for i, column in enumerate(table.columns) if i not in (target, time, *inputs)]:
            warn(f"{table.name}: not used as inputs, being text or row numbers: {', '.join(unused)}")
    if target in inputs or not inputs:
        raise BoardlifeError(f"{table.name}: name the inputs with --input, apart from the target")
    rows, name = table.complete([*inputs, target], MIN_ROWS, warn), table.columns[target].name
    x, y = rows[:, :-1], rows[:, -1]
    if y.min() == y.max() or (x == x[0]).all():
        raise BoardlifeError(
            f"{table.name}: {name if y.min() == y.max() else 'every input'} is constant: there is nothing to learn"
        )
    problem = Problem(table.name, [table.columns[i] for i in inputs], x, y)
    return problem, modelling.make_target(args, table, [*inputs, target], table.columns[target].unit)


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument("--method", choices=CHOICES, default="auto", help="auto picks by cross-validation")
    modelling.add_watch_options(parser)
    training.add_output_options(parser)


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    training.check_output(args.output, [args.table])
    problem, target = read_problem(args, console.warn)
    trained = train_surrogate(problem, args.method, args.kernel, target, args.max_bytes)
    return training.finish(trained, args.output, console)
