"""Chooses, among the columns that may heat the chip, those that the log shows to do so."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from edge.learn import rules
from export.arrays import Array
from export.train.thermal.free_run import nonnegative
from export.train.thermal.reference import rc_filter
from export.train.thermal.series import ENOUGH_ROWS, Series
from firmware_bridge.columns import Column

_ROWS_SCORED = 20_000
_SLOWEST_S = 900.0  # slower stages would let an input take the credit for the weather
_TAU_RANGE = 200  # the slowest over the fastest, at most, so that four stages lie close enough to stand for any


def why_unfit(column: Column, readings: Array, temp: Array) -> str:
    """Why these readings, with NaN for gaps, cannot be an input; empty if they may."""
    values = readings[~np.isnan(readings)]
    if not len(values) or np.ptp(values) == 0:
        return "constant" if len(values) else "empty"
    outliers = rules.outliers(len(values))
    low, high = np.sort(values)[[outliers, -1 - outliers]]
    if not rules.has_moved(column, low, high):
        return "hardly moved"
    if rules.is_source(column):
        return ""
    rises, falls = (np.diff(values) > 0).sum(), (np.diff(values) < 0).sum()
    if rules.is_counter(rises, falls, len(values)):
        return "a counter"
    both = ~np.isnan(readings + temp)
    if both.sum() > 2:
        covariance = np.cov(readings[both], temp[both])
        correlation = covariance[0, 1] / (np.sqrt(covariance[0, 0] * covariance[1, 1]) or np.inf)
        if rules.follows_temperature(column, low, high, correlation):
            return "follows the temperature"
    return ""


def is_throttled(frequency: Array, load: Array | None, temp: Array) -> bool:
    """Whether the busy chip ran slower when it was hottest than when it was cooler."""
    busy = ~np.isnan(frequency + temp)
    if load is not None and not np.isnan(load).all():
        busy &= load >= 0.8 * np.nanquantile(load, 0.99)
    if not busy.any():
        return False
    speeds, temps = frequency[busy], temp[busy]
    return bool(
        speeds[temps >= np.quantile(temps, 0.8)].mean() < rules.SLOWED * speeds[temps <= np.quantile(temps, 0.2)].mean()
    )


def _halves(values: Array) -> Array:
    """Two columns that each rise from 0 to 1, below the mean and above it: heat is seldom proportional to load."""
    halves = np.column_stack([np.minimum(values, values.mean()), np.maximum(values, values.mean())])
    return np.asarray((halves - halves.min(axis=0)) / np.maximum(np.ptp(halves, axis=0), 1e-12))


def _without_starts(table: Array, run: Array, decays: Array) -> Array:
    """The columns, less what these decays explain in each run: a board starts as cold or as warm as it was left."""
    both = np.column_stack([decays, table - table.mean(axis=0)])
    firsts = np.flatnonzero(np.r_[True, np.diff(run) != 0])
    for _ in range(decays.shape[1]):
        sums = np.add.reduceat(both[:, :1] * both, firsts)
        shares = sums[:, 1:] / np.maximum(sums[:, :1], 1e-9)
        both = both[:, 1:] - both[:, :1] * np.repeat(shares, np.diff(firsts, append=len(run)), axis=0)
    return both


class _CrossValidation:
    """Scores sets of inputs, each through a few fixed RC stages with gains of 0 or more, on blocks left out in turn.

    Given rows enough, it has the freedoms of the reference: a knot in each load, and an unknown state at each start.
    """

    def __init__(self, series: Series) -> None:
        fastest = series.period / 2
        slowest = min(_SLOWEST_S, series.dt.sum() / 10)
        rich = len(series.dt) >= ENOUGH_ROWS and slowest > 2 * fastest
        taus = np.geomspace(max(fastest, slowest / _TAU_RANGE), slowest, 4) if rich else np.array([fastest])
        rows = np.flatnonzero(~np.isnan(series.temp))
        rows = rows[:: -(-len(rows) // _ROWS_SCORED)]
        decays = np.exp(-series.since_restart[rows, None] / (slowest * np.array([1, 1 / 3] if rich else [])))
        run = np.cumsum(series.restart)[rows]
        self._terms, self._plain = [], []
        for i, values in enumerate(series.inputs.T):
            drives = _halves(values) if rich and i < series.loads else values[:, None] / max(np.ptp(values), 1e-12)
            filtered = np.hstack([rc_filter(series, drives, tau, True)[rows] for tau in taus])
            self._terms.append(_without_starts(filtered, run, decays))
            self._plain.append(rc_filter(series, values[:, None], fastest, True)[rows, 0])
        self._temp = _without_starts(series.temp[rows, None], run, decays)[:, 0]
        self._fold = np.arange(len(rows)) * min(rules.FOLDS, len(rows)) // len(rows)

    def _terms_of(self, inputs: Sequence[int]) -> Array:
        return np.hstack([np.zeros((len(self._temp), 0)), *(self._terms[i] for i in inputs)])

    def steady_gain(self, inputs: Sequence[int]) -> float:
        """Of the last of these inputs over its whole range, with no constraint."""
        terms = np.column_stack([np.ones(len(self._temp)), self._terms_of(inputs)])
        return float(np.linalg.lstsq(terms, self._temp, rcond=None)[0][-self._terms[inputs[-1]].shape[1] :].sum())

    def error(self, inputs: Sequence[int], bursts: bool = False) -> float:
        """The RMS error. With `bursts`, a block that holds all the last input's movement is not left out."""
        table, errors = np.column_stack([self._terms_of(inputs), self._temp]), []
        for fold in range(self._fold[-1] + 1):
            scored = self._fold == fold
            fitted = table[~scored]
            if bursts and self._plain[inputs[-1]][~scored].std() < 0.3 * self._plain[inputs[-1]].std():
                fitted = table
            means = fitted.mean(axis=0)
            gram = (fitted - means).T @ (fitted - means)
            gains = nonnegative(gram[:-1, :-1], gram[:-1, -1]) if inputs else np.zeros(0)
            errors.append((table[scored] - means) @ np.append(gains, -1))
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def select_inputs(series: Series, columns: Sequence[Column], most: int) -> dict[int, str]:
    """Forward selection among the series' loads, which `columns` names: the reason for each that is left out."""
    scores, chosen = _CrossValidation(series), [series.loads] * series.has_ambient
    left = dict.fromkeys(rules.idle_rails(columns, series.inputs.std(axis=0).tolist()), "hardly moved")
    error, waiting = scores.error(chosen), [i for i in range(series.loads) if i not in left]
    # Loads and powers go first, so that what merely comes with them does not take their place.
    for sources, worth in ((True, rules.SOURCE_WORTH), (False, rules.OTHER_WORTH)):
        while len(chosen) - series.has_ambient < most:
            errors = {i: scores.error([*chosen, i], sources) for i in waiting if rules.is_source(columns[i]) == sources}
            useful = [i for i in errors if errors[i] < worth * error and scores.steady_gain([*chosen, i]) > 0]
            if not useful:
                break
            best = min(useful, key=errors.__getitem__)
            chosen.append(best)
            waiting.remove(best)
            error = errors[best]
    return left | {i: "no better a fit" if scores.steady_gain([*chosen, i]) > 0 else "adds no heat" for i in waiting}
