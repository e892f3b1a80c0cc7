"""Validate the delamination monitor as its paper does, ending with each run under a bundle that never saw it.

boardlife evaluate delamination runs/*.csv --plot validation.png
"""

from __future__ import annotations

import argparse

import numpy as np

from edge.commands import options
from edge.outputs.console import Console
from export import parallel
from export.commands import training
from export.commands.train_delamination import add_run_options, read_problem
from export.evaluate.delamination import RULES, Validation, validate


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser)
    parser.add_argument(
        "--repeats",
        type=options.count,
        default=10,
        metavar="N",
        help="how many times to repeat each cross-validation (default: 10)",
    )
    training.add_plot_option(parser)
    options.add_json(parser)


def _report_indices(validation: Validation, console: Console) -> None:
    deployed = {name: [run.errors[name] for run in validation.deployed] for name in validation.deployed[0].errors}
    for stage, title, groups in (
        ("two-fold", "The data index's regression, two-fold", validation.regressions),
        ("ten-fold", f"The indices with {validation.method}, ten-fold with halves A and B", validation.indices),
        ("deployed", "The deployed bundle, on the run that it never saw", deployed),
    ):
        console.print_text(f"{title + ':':<58}{'mean MSE':>10}{'median':>10}")
        for name, errors in groups.items():
            mean, median = float(np.mean(errors)), float(np.median(errors))
            event = {"event": "index_error", "stage": stage, "index": name, "mse": mean, "median_mse": median}
            console.result(event, f"  {name:<56}{mean:>10.2e}{median:>10.2e}")


def _report_forecasts(validation: Validation, console: Console) -> None:
    console.print_text(
        f"\nMedian error of the end of life (%), by step:\n{'':<18}"
        + "".join(f"{step:>6}" for step in validation.step_errors("median"))
        + "    late"
    )
    for rule in RULES:
        errors = {step: 100 * float(np.median(np.abs(own))) for step, own in validation.step_errors(rule).items()}
        late = 100 * validation.late_share(rule)
        event = {
            "event": "forecast_error",
            "rule": rule,
            "steps": list(errors),
            "median_error_percent": list(errors.values()),
            "late_percent": late,
        }
        console.result(
            event, f"  {rule:<16}" + "".join(f"{error:>6.1f}" for error in errors.values()) + f"{late:>6.0f} %"
        )
    runs = validation.deployed
    declared = [abs(run.declared) for run in runs if run.declared is not None]
    event = {
        "event": "validation",
        "runs": len(runs),
        "population_error_percent": 100 * float(np.median([abs(run.population) for run in runs])),
        "coverage_percent": 100 * float(np.mean([held for run in runs for held in run.covered] or [False])),
        "ends_declared": len(declared),
        "end_error_percent": 100 * float(np.median(declared)) if declared else None,
        "bytes": max(run.size for run in runs),
    }
    words = [
        "Guessing the population's median is off by {population_error_percent:.1f} %.",
        "The intervals held {coverage_percent:.0f} % of the outcomes.",
        "The end of life was declared in {ends_declared} of {runs} runs"
        + (", a median {end_error_percent:.1f} % off." if declared else "."),
        "The largest bundle has {bytes:,} bytes.",
    ]
    console.result(event, "\n".join(words).format(**event))


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    data, plan = read_problem(args, console.warn)
    with parallel.scheduler(args.scheduler):
        validation = validate(data, plan, args.repeats, console.warn)
    _report_indices(validation, console)
    _report_forecasts(validation, console)
    if args.plot:  # matplotlib is slow to load
        from export.report.delamination import plot_validation

        plot_validation(validation).savefig(args.plot, dpi=100)
        console.print_text(f"The plot is {args.plot}")
    return 0
