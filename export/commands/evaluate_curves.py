"""Leave each failed unit out, run it through a bundle trained on the rest, and score the forecasts.

boardlife evaluate curves lasers.csv --unit unit --time hours --value increase --threshold 6 --plot scores.png
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping

from edge.commands import options
from edge.events import Event
from edge.forecast.forecaster import units_needed
from edge.outputs.console import Console
from export.commands import stress_options, training
from export.commands.train_curves import add_curve_options, read_problem
from export.evaluate.curves import LAMBDAS, PAPER, Score, leave_out, score


def configure(parser: argparse.ArgumentParser) -> None:
    add_curve_options(parser)
    words = "the relative error allowed by the prognostic horizon and by α-λ accuracy (default: 0.1)"
    parser.add_argument("--alpha", type=options.number(0.001, 1), default=0.1, metavar="A", help=words)
    training.add_plot_option(parser)
    options.add_json(parser)


def _percent(share: float) -> float | None:
    return round(100 * share, 4) if math.isfinite(share) else None


def _event(method: str, own: Score) -> Event:
    return {
        "event": "evaluation",
        "method": method,
        "forecasts": own.forecasts,
        "steps": list(own.errors),
        "error_percent_by_step": list(map(_percent, own.errors.values())),
        "width_percent_by_step": list(map(_percent, own.widths.values())),
        "error_percent": _percent(own.error),
        "late_percent": _percent(own.late),
        "relative_accuracy": own.accuracy if own.forecasts else None,
        "horizon_percent": _percent(own.horizon),
        "lambdas": LAMBDAS,
        "alpha_lambda_percent": list(map(_percent, own.alpha_lambda)),
        "coverage_percent": _percent(own.coverage),
    }


def _table(scores: Mapping[str, Score], alpha: float, level: float) -> str:
    def row(title: str, shares: list[float], scale: float = 100, digits: int = 1) -> str:
        cells = (f"{scale * share:.{digits}f}" if math.isfinite(share) else "-" for share in shares)
        return f"{title:<46}" + "".join(f"{cell:>12}" for cell in cells)

    every, steps = list(scores.values()), scores[PAPER].errors
    return "\n".join(
        [
            f"{'':<46}" + "".join(f"{method:>12}" for method in scores),
            row("median error of the end of life, %", [own.error for own in every]),
            *(row(f"  at index {step:g}", [own.errors.get(step, math.nan) for own in every]) for step in steps),
            row("late forecasts, %", [own.late for own in every]),
            row("relative accuracy, median", [own.accuracy for own in every], 1, 2),
            row(f"prognostic horizon (α = {alpha:g}), % of life", [own.horizon for own in every]),
            *(
                row(f"α-λ at λ = {share:g}, % of units", [own.alpha_lambda[i] for own in every])
                for i, share in enumerate(LAMBDAS)
            ),
            row(f"{100 * level:g} % intervals that held, %", [own.coverage for own in every]),
            "their median width, % of life",
            *(row(f"  at index {step:g}", [own.widths.get(step, math.nan) for own in every]) for step in steps),
        ]
    )


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    options.refuse_overwrite(args.plot, args.tables)
    table, settings = read_problem(args, console.warn)
    steps = leave_out(table, args.threshold, args.start, settings, stress_options.loading(args, table))
    scores = {method: score(own, settings.step, args.alpha) for method, own in steps.items()}
    units = len({step.unit for step in steps[PAPER]})
    if units <= units_needed(settings.level):
        console.warn(f"only {units} units can be scored: too few to calibrate or to check the intervals")
    console.print_text(f"{units} of {len(table.curves)} units, each under a bundle that never saw it.\n")
    console.print_text(_table(scores, args.alpha, settings.level))
    for method in scores if args.json else ():
        console.result(_event(method, scores[method]), "")
    if args.plot:  # matplotlib is slow to load
        from export.report.curves import plot_scores

        plot_scores(steps[settings.method], scores, args.alpha).savefig(args.plot, dpi=100)
        console.print_text(f"\nThe plot is {args.plot}")
    return 0
