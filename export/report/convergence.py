"""The plot of a whole life: the index, and the forecasts closing in on its end."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from edge.pipeline import Event
from export.arrays import Array
from export.report.style import ACCENT, INK, tidy


def plot_life(
    ages: Array, index: Array, forecasts: Sequence[Event], true_eol: float, unit: tuple[str, float], title: str
) -> Figure:
    """`unit` is the name and the size of the time axis's unit."""
    name, size = unit
    figure = Figure(figsize=(8, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    made, eol, rul, low, high, hi = (
        np.array([forecast[field] for forecast in forecasts])
        for field in ("time", "eol", "rul", "rul_low", "rul_high", "hi")
    )
    above.plot(ages / size, index, color=INK, label="health index")
    above.plot(made / size, hi, "o", color=INK, label="forecast made")
    above.axhline(1, color=ACCENT, linestyle="--", label="end of life")
    above.set(ylabel="health index", title=title)
    below.errorbar(made / size, eol / size, np.array([rul - low, high - rul]) / size, fmt="o-", color=INK, capsize=4,
                   label=f"forecast, with its {100 * forecasts[0]['interval']:g} % interval")  # fmt: skip
    below.axhline(true_eol / size, color=ACCENT, linestyle="--", label="true end of life")
    below.set(xlabel=f"age ({name})", ylabel=f"end of life ({name})", ylim=(0, 2.2 * true_eol / size))
    for axes, place in ((above, "center left"), (below, "upper right")):
        axes.legend(loc=place, frameon=False)
        tidy(axes)
    return figure
