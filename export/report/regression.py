"""Plots of regression models: predicted against true, and a sweep of one input."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.figure import Figure

from export.evaluate.surrogate import Outcome, sweep
from export.report.style import ACCENT, INK, plain, tidy
from export.train.surrogate import Problem


def plot_comparison(outcomes: Sequence[Outcome], problem: Problem, target: str, swept: int | None) -> Figure:
    """Each method's predictions against the truth; and the effect of the input `swept`, if there is one."""
    across = min(len(outcomes), 5)
    down = math.ceil(len(outcomes) / across)
    figure = Figure(
        figsize=(max(6.0, 2.9 * across), 3.1 * down + 3.5 * (swept is not None) + 0.5), layout="constrained"
    )
    grid = figure.add_gridspec(down + (swept is not None), across)
    ends = problem.y.min(), problem.y.max()
    for i, outcome in enumerate(outcomes):
        axes = figure.add_subplot(grid[divmod(i, across)])
        axes.plot(problem.y, outcome.predicted, ".", color=INK, markersize=3, alpha=0.6)
        axes.plot(ends, ends, color=ACCENT, linewidth=1)
        axes.set(title=f"{outcome.method}: R² {outcome.scores(problem.y)['r2']:.3f}", xlabel=f"true {plain(target)}")
        axes.set_ylabel("predicted, out of fold" if i % across == 0 else "")
        axes.locator_params(nbins=4)
        tidy(axes)
    if swept is not None:
        axes = figure.add_subplot(grid[down, :])
        for outcome in outcomes:
            values, curves = sweep(outcome, problem, swept)
            (line,) = axes.plot(values, curves.mean(axis=0), label=outcome.method)
            axes.fill_between(values, curves.min(axis=0), curves.max(axis=0), color=line.get_color(), alpha=0.1)
        axes.set(xlabel=plain(problem.columns[swept].header), ylabel=plain(target))
        axes.set_title("the other inputs at their medians; bands span the folds")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        tidy(axes)
    return figure
