"""Probability plots with bounds, hazard, and life against stress."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from export.arrays import Array
from export.life import ranks
from export.life.data import Lives
from export.life.fitting import Fit
from export.life.lifetimes import Lifetime, in_series
from export.report.style import plain, tidy

_PERCENTS = np.array([0.001, 0.01, 0.1, 1, 5, 10, 25, 50, 75, 90, 99])
_MAX_CURVES, _MAX_POINTS = 9, 2000


def _points(lives: Lives) -> tuple[Array, Array]:
    """A failure that was found at an inspection is drawn there, as the last of those found."""
    seen = replace(lives, lower=np.where(lives.failed, lives.upper, lives.lower))
    times, order = ranks.adjusted_ranks(seen)
    kept = np.r_[np.diff(times) > 0, True] if (seen.lower != lives.lower).any() else np.ones(len(times), bool)
    chosen = (
        np.unique(np.geomspace(1, kept.sum(), _MAX_POINTS).round().astype(int)) - 1 if kept.sum() > _MAX_POINTS else ...
    )
    return times[kept][chosen], ranks.positions(order, lives.counts.sum())[kept][chosen]


def _groups(fit: Fit) -> Iterator[tuple[str, Array | None, Lives | None]]:
    """Each condition's label, its stresses, and the lives that were seen in it."""
    plan, levels = fit.plan, fit.maximum.likelihood.exposure.levels
    if not plan.stresses:
        yield "", None, fit.lives
    for own in np.unique(levels, axis=0)[: _MAX_CURVES - 1] if plan.stresses and not plan.ramped else ():
        label = ", ".join(f"{stress.column.name} {value:g}" for stress, value in zip(plan.stresses, own))
        yield label, own, fit.lives.where((levels == own).all(axis=1))
    if plan.use is not None:
        yield "in service", plan.use, None


def _probability(axes: Axes, fits: Mapping[str | None, Fit]) -> dict[str, Lifetime]:
    first, curves = next(iter(fits.values())), dict[str, Lifetime]()
    form, least = first.maximum.likelihood.form, min(0.01, 0.3 / first.lives.counts.sum())
    height, shares = form.family.quantile, np.geomspace(least, 0.99, 200)
    for mode, fit in fits.items():
        for condition, levels, seen in _groups(fit):
            label = plain(", ".join(filter(None, [mode, condition])) or fit.plan.distribution)
            curves[label] = lifetime = fit.lifetime(levels)
            (line,) = axes.plot(lifetime.life_at(1 - shares), height(shares), label=label)
            if seen and seen.failures:
                times, positions = _points(seen)
                axes.plot(times, height(positions), "o", color=line.get_color(), markersize=4)
            if levels is None or levels is fit.plan.use:
                some = np.exp(form.family.failure(np.linspace(height(least), height(0.99), 12))[0])
                _, low, high = np.transpose([fit.b_life(share, levels) for share in some])
                axes.fill_betweenx(height(some), low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    ticks = _PERCENTS[100 * least <= _PERCENTS]
    axes.set_yticks(height(ticks / 100), [f"{tick:g}" for tick in ticks])
    title = f"Probability, with {100 * first.plan.level:g} % bounds" if not form.parts else "Probability"
    axes.set(title=title, ylabel="failed, %", ylim=height([least, 0.99]), xscale="log" if form.logged else "linear")
    return curves


def _span(lifetime: Lifetime, end: float = 0.0) -> Array:
    """From early life to near the end of those that fail at all."""
    reach = float(lifetime.failed(1e300))
    early, late = lifetime.life_at(1 - reach * np.array([1e-3, 0.995]))
    late = end or min(max(late, 1e-290), 1e290)
    return np.geomspace(min(max(early, late * 1e-6), late / 30), late, 400)


def _hazards(axes: Axes, curves: Mapping[str, Lifetime], spans: Mapping[str, Array]) -> None:
    top = 0.0
    for label, lifetime in curves.items():
        hazard = lifetime.hazard(spans[label])
        axes.plot(spans[label], np.where(hazard > 0, hazard, np.nan), label=label)
        top = max(top, hazard[np.isfinite(hazard)].max(initial=1e-290))
    axes.set(title="Hazard", ylabel="failures a unit of time", xscale="log", yscale="log")
    axes.set_ylim(max(axes.get_ylim()[0], top * 1e-5), top * 3)


def _against_stress(axes: Axes, fit: Fit, which: int) -> None:
    plan, lives, levels = fit.plan, fit.lives, fit.maximum.likelihood.exposure.levels.copy()
    times = np.where(lives.failed, lives.upper, lives.lower)
    if plan.ramped and lives.others is not None:
        levels[:, 0] += lives.others[:, -1] * times
    held = np.median(levels, axis=0) if plan.use is None else plan.use
    values = np.linspace(min(levels[:, which].min(), held[which]), max(levels[:, which].max(), held[which]), 9)
    conditions = [np.where(np.arange(len(held)) == which, value, held) for value in values]
    for share in (0.5, 0.1):
        life, low, high = np.transpose([fit.b_life(share, own) for own in conditions])
        (line,) = axes.plot(values, life, label=f"B{100 * share:g}")
        axes.fill_between(values, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    for rows, marker, label in ((lives.failed, "ko", "failed"), (~lives.failed, "k^", "survived")):
        chosen = np.flatnonzero(rows)[:_MAX_POINTS]
        axes.plot(levels[chosen, which], times[chosen], marker, markersize=3, alpha=0.5, label=label)
    others = "".join(f", at {s.column.name} {held[i]:g}" for i, s in enumerate(plan.stresses) if i != which)
    axes.set(
        title=plain(f"Life under steady stress{others}"), xlabel=plain(plan.stresses[which].column.header), yscale="log"
    )


def _finish(figure: Figure) -> Figure:
    for axes in figure.axes:
        tidy(axes)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize=8)
    return figure


def plot_fits(fits: Mapping[str | None, Fit]) -> Figure:
    """By mode."""
    first = next(iter(fits.values()))
    count, time = 2 + len(first.plan.stresses), plain(first.lives.time.header)
    figure = Figure(figsize=(5.5 * count, 5), layout="constrained")
    probability, hazard, *stresses = figure.subplots(1, count)
    curves = _probability(probability, fits)
    if len(fits) > 1 and first.has_life:
        curves["all modes"] = whole = in_series([fit.lifetime() for fit in fits.values()])
        _hazards(hazard, curves, dict.fromkeys(curves, _span(whole)))
    elif curves:
        _hazards(hazard, curves, {label: _span(lifetime) for label, lifetime in curves.items()})
    for axes in (probability, hazard):
        axes.set_xlabel(time)
    for which, axes in enumerate(stresses):
        _against_stress(axes, first, which)
        axes.set_ylabel(time)
    return _finish(figure)


def plot_lifetimes(lifetimes: Mapping[str, Lifetime], unit: str, end: float = 0.0) -> Figure:
    """The last is the whole, and sets the span."""
    curves = {plain(name): lifetimes[name] for name in list(lifetimes)[: -_MAX_CURVES - 1 : -1]}
    figure, times = Figure(figsize=(11, 5), layout="constrained"), _span(next(iter(curves.values())), end)
    failed, hazard = figure.subplots(1, 2)
    for label, lifetime in curves.items():
        failed.plot(times, 100 * lifetime.failed(times), label=label)
    failed.set(title="Failed", ylabel="%", xscale="log")
    _hazards(hazard, curves, dict.fromkeys(curves, times))
    for axes in figure.axes:
        axes.set_xlabel(plain(f"age ({unit})" if unit else "age"))
    return _finish(figure)
