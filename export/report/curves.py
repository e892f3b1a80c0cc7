"""Forecasts on units left out: errors and intervals by step, and each unit's way into the α cone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from export.evaluate.curves import Score, Step
from export.report.style import ACCENT, INK, tidy

_COLOURS = (INK, ACCENT, "#5b8c3e", "0.5")


def _by_step(axes: Axes, rows: Mapping[str, Mapping[float, float]], title: str) -> None:
    for (method, row), colour in zip(rows.items(), _COLOURS):
        if np.isfinite(list(row.values())).any():
            axes.plot(list(row), [100 * share for share in row.values()], "o-", color=colour, label=method)
    axes.set(title=title, xlabel="health index", ylabel="% of life", ylim=(0, None))
    axes.legend(frameon=False)


def plot_scores(steps: Sequence[Step], scores: Mapping[str, Score], alpha: float) -> Figure:
    """The figure of `evaluate curves`: each method's scores, and one method's forecasts against the α cone."""
    figure = Figure(figsize=(12, 8), layout="constrained")
    errors, widths, cone, accuracy = figure.subplots(2, 2).flat
    _by_step(errors, {method: own.errors for method, own in scores.items()}, "Median error of the end of life")
    _by_step(widths, {method: own.widths for method, own in scores.items()}, "Median width of the interval")
    cone.fill([0, 0, 1], [1 - alpha, 1 + alpha, 0], color=ACCENT, alpha=0.25, linewidth=0, label=f"α = {alpha:g}")
    for unit in dict.fromkeys(step.unit for step in steps):
        lived, left = np.array([(s.age / s.life, s.rul / s.life) for s in steps if s.unit == unit]).T
        cone.plot(lived, left, ".-", color=INK, alpha=0.5, linewidth=0.8)
        accuracy.plot(lived, np.maximum(1 - np.abs(left / (1 - lived) - 1), 0), ".", color=INK, alpha=0.6)
    method, lived_label = next(iter(scores)), "share of life lived"
    cone.set(
        title=f"{method}: each unit", xlabel=lived_label, ylabel="forecast remaining, share of life", ylim=(0, 1.5)
    )
    cone.legend(frameon=False)
    accuracy.set(title=f"{method}: relative accuracy", xlabel=lived_label, xlim=(0, 1), ylim=(-0.02, 1.02))
    for axes in figure.axes:
        tidy(axes)
    return figure
