"""The figures of Murgia et al. (2024), 18 to 24, for one's own runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from export.evaluate.delamination import Validation
from export.report.style import ACCENT, INK, tidy


def _boxes(axes: Axes, groups: Mapping[str, Sequence[float]], title: str, ylabel: str) -> None:
    axes.boxplot(list(groups.values()), medianprops={"color": INK}, flierprops={"markersize": 2})
    axes.set_xticks(np.arange(len(groups)) + 1, [name.replace(", ", "\n") for name in groups], fontsize=8)
    axes.set(title=title, ylabel=ylabel)
    tidy(axes)


def _learning(axes: Axes, validation: Validation) -> None:
    sizes = list(validation.learning)
    for side, label, colour in ((0, "the runs trained on", ACCENT), (1, "the other runs", INK)):
        errors = np.array([validation.learning[size][side] for size in sizes])
        axes.plot(sizes, errors.mean(axis=1), "o-", color=colour, label=label)
        axes.fill_between(sizes, errors.min(axis=1), errors.max(axis=1), color=colour, alpha=0.15)
    axes.set(title=f"Learning curve: {validation.method}", xlabel="runs trained on", ylabel="MSE", yscale="log")
    axes.legend(frameon=False)
    tidy(axes)


def _early_and_late(figure: Figure, axes: Axes, validation: Validation, rule: str) -> None:
    steps = list(validation.step_errors(rule))
    grid = np.array([[100 * run.forecasts[rule].get(step, np.nan) for step in steps] for run in validation.deployed])
    image = axes.imshow(grid, cmap="RdBu_r", vmin=-30, vmax=30, aspect="auto")
    axes.set_xticks(range(len(steps)), map(str, steps))
    axes.set(
        title=f"{rule.capitalize()}: {validation.late_share(rule):.0%} late",
        xlabel="step",
        ylabel="run",
        facecolor="0.8",
    )
    figure.colorbar(image, label="end of life, % early (blue) or late (red)")


def plot_validation(validation: Validation) -> Figure:
    """The figure of `evaluate delamination`: the learning curve, and the errors of the indices and the forecasts."""
    figure = Figure(figsize=(15, 9), layout="constrained")
    learning, regressions, indices, steps, median, quartile = figure.subplots(2, 3).flat
    _learning(learning, validation)
    _boxes(regressions, validation.regressions, "Data index: two-fold", "MSE of a run")
    _boxes(indices, validation.indices, "Physics, data and hybrid: ten-fold", "MSE of a run")
    for axes in (regressions, indices):
        axes.set_yscale("log")
    by_step = {
        str(step): [100 * abs(error) for error in errors] for step, errors in validation.step_errors("median").items()
    }
    _boxes(steps, by_step, "Forecasts of the deployed bundle", "error of the end of life, %")
    guess = 100 * float(np.median([abs(run.population) for run in validation.deployed]))
    steps.axhline(guess, color=ACCENT, linestyle="--", label="guessing the population's median")
    steps.set_xlabel("step")
    steps.legend(frameon=False)
    _early_and_late(figure, median, validation, "median")
    _early_and_late(figure, quartile, validation, "quartile")
    return figure
