"""Compare regression methods by five-fold cross-validation of their fixed-point bundles.

boardlife evaluate surrogate joints.csv --target life
boardlife evaluate surrogate joints.csv --target life --method cdnn --method mlp --sweep thickness --plot fit.png
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.outputs.console import Console
from export.commands import training
from export.commands.train_surrogate import CHOICES, add_problem_options, read_problem
from export.evaluate.surrogate import evaluate
from export.train.surrogate import usable_methods
from firmware_bridge.columns import find_column

_TITLES = {
    "r2": ("R²", ".4f"),
    "rmse": ("RMSE", ".4g"),
    "rmse_percent": ("% of range", ".2f"),
    "mean_training_error": ("mean, train", ".4g"),
    "mean_error": ("mean, test", ".4g"),
    "max_error_percent": ("worst %", ".2f"),
    "fit_seconds": ("fit, s", ".2f"),
    "bytes": ("bytes", ","),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "--method",
        choices=CHOICES,
        action="append",
        help="a regression method to compare; may be repeated (default: all)",
    )
    training.add_plot_option(parser)
    parser.add_argument(
        "--sweep",
        action=training.OneColumn,
        metavar="COL",
        help="plot this input's effect too (in surrogate.png, unless --plot is given)",
    )
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    console, plot = Console(args.json), args.plot or (args.sweep and "surrogate.png")
    problem, target = read_problem(args, console.warn)
    swept = find_column(problem.columns, args.sweep, "--sweep") if args.sweep else None
    methods = list(dict.fromkeys(args.method or [*usable_methods(problem, ["auto"]), "auto"]))
    outcomes = evaluate(problem, methods, args.kernel, target, args.max_bytes)
    console.print_text(f"{'method':<11}" + "".join(f"{title:>13}" for title, _ in _TITLES.values()))
    for outcome in outcomes:
        scores = outcome.scores(problem.y)
        cells = ("-" if scores[name] is None else format(scores[name], form) for name, (_, form) in _TITLES.items())
        event = {"event": "score", "method": outcome.method, **scores}
        console.result(event, f"{outcome.method:<11}" + "".join(f"{cell:>13}" for cell in cells))
    if plot:  # matplotlib is slow to load
        from export.report.regression import plot_comparison

        plot_comparison(outcomes, problem, args.target, swept).savefig(plot, dpi=110)
        console.print_text(f"The plot is {plot}")
    return 0
