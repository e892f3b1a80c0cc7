"""The demo's plots: a whole life, with the forecasts closing in on its end, and a spell with its alarms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from edge.events import Event
from export.arrays import Array
from export.report.style import ACCENT, INK, tidy
from firmware_bridge.units import SECONDS

_MIN_SPAN_C = 10  # of a panel, so that a flat series looks flat


def plot_life(
    ages: Array, index: Array, forecasts: Sequence[Event], true_eol: float, unit: tuple[str, float], title: str
) -> Figure:
    """`unit` is the name and the size of the time axis's unit."""
    name, size = unit
    figure = Figure(figsize=(8, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    forecasts = [forecast for forecast in forecasts if forecast["rul"] is not None]
    made, eol, rul, low, high, hi = (
        np.array([forecast[field] for forecast in forecasts])
        for field in ("time", "eol", "rul", "rul_low", "rul_high", "hi")
    )
    above.plot(ages / size, index, color=INK, linewidth=0.8, label="health index")
    above.plot(made / size, hi, "o", color=INK, label="forecast made")
    above.axhline(1, color=ACCENT, linestyle="--", label="end of life")
    above.set(ylabel="health index", title=title)
    below.errorbar(made / size, eol / size, np.array([rul - low, high - rul]) / size, fmt="o-", color=INK, capsize=4,
                   label=f"forecast, with its {100 * forecasts[0]['interval']:g} % interval")  # fmt: skip
    below.axhline(true_eol / size, color=ACCENT, linestyle="--", label="true end of life")
    below.set(xlabel=f"age ({name})", ylabel=f"end of life ({name})", ylim=(0, 2.2 * true_eol / size))
    for axes, place in ((above, "center left"), (below, "lower left")):
        axes.legend(loc=place, frameon=False)
        tidy(axes)
    return figure


def plot_alarms(days: Array, panels: Mapping[str, Array], alarms: Sequence[Event], title: str) -> Figure:
    """A panel for each series in °C, by its label, shaded while an alarm stands. `days` are ages."""
    figure = Figure(figsize=(8, 6), layout="constrained")
    stack = figure.subplots(len(panels), sharex=True)
    for axes, (label, values) in zip(stack, panels.items()):
        axes.plot(days, values, color=INK, linewidth=0.8)
        low, high = axes.get_ylim()
        margin = max(_MIN_SPAN_C - (high - low), 0) / 2
        axes.set(ylabel=f"{label} (°C)", ylim=(low - margin, high + margin))
        for alarm, after in zip(alarms, [*alarms[1:], None]):
            if alarm["state"] == "raised":
                span = alarm["time"] / SECONDS["d"], after["time"] / SECONDS["d"] if after else days[-1]
                axes.axvspan(*span, color=ACCENT, alpha=0.15, label=f"{alarm['kind']} alarm")
        tidy(axes)
    if alarms:
        stack[0].legend(loc="upper left", frameon=False)
    stack[0].set(title=title)
    stack[-1].set(xlabel="age (days)")
    return figure
