"""Remaining life of a drifting board, as a posterior over power laws of age that weather cannot fool.

The index is wear plus wander. Wear is (age / life) to a power from 1 to 4, and the life has a lognormal prior. Wander
is a Gaussian process: an offset, a yearly cycle, a level that is correlated over months, and weather over days. Its
size is itself uncertain, which makes the likelihood a multivariate Student's t: a board that proves calm is forecast
more sharply, and one that jumps about is believed less.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from math import cos, exp, log, pi, sqrt
from operator import mul

from edge.bundle.tables import Wander
from edge.ops.fixed_point import ONE
from firmware_bridge.typed import NamedTuple

POWERS = (1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0)
_YEAR, _CYCLE_MEMORY, _SEASON, _WEATHER = 365.25, 1500.0, 90.0, 4.0  # days
_DEGREES_OF_FREEDOM = 6
_GRID = 320  # remaining lives, evenly spaced in their logarithm
_SHORTEST, _LONGEST = 1e-3, 200 * _YEAR  # as a share of the time lived; days
_SURPRISE = 1e-4  # the chance that the prior is simply wrong, as for a part that is faulty from new
_MISFIT = 1.12  # no real wear is exactly a power law: the interval is at least this factor to each side


class LifePrior(NamedTuple):
    """A lognormal."""

    median: float  # days
    spread: float  # of the logarithm


class Posterior(NamedTuple):
    """Times are days from now."""

    low: float
    middle: float
    high: float
    evidence: float  # the logarithm of the Bayes factor of wear against none
    start: float  # the part of the index that was there from the first
    power: float  # the likeliest


def _covariance(wander: Wander, apart: float) -> float:
    offset, yearly, seasonal, weather = ((size / ONE) ** 2 for size in wander.sizes[:4])
    cycle = yearly * cos(2 * pi * apart / _YEAR) * exp(-apart / _CYCLE_MEMORY)
    return offset + cycle + seasonal * exp(-apart / _SEASON) + weather * exp(-apart / _WEATHER)


def _cholesky(wander: Wander, ages: Sequence[float]) -> list[list[float]]:
    """The rows of the lower factor of the wander's covariance at these ages."""
    rows: list[list[float]] = []
    variance = _covariance(wander, 0.0) + (wander.sizes[4] / ONE) ** 2
    for age in ages:
        row: list[float] = []
        for earlier, above in zip(ages, rows):
            row.append((_covariance(wander, age - earlier) - sum(map(mul, row, above))) / above[-1])
        rows.append([*row, sqrt(max(variance - sum(map(mul, row, row)), 1e-12 * variance))])
    return rows


def _whiten(factor: Sequence[Sequence[float]], values: Sequence[float]) -> list[float]:
    white: list[float] = []
    for row, value in zip(factor, values):
        white.append((value - sum(map(mul, row, white))) / row[-1])
    return white


def _prior_weights(prior: LifePrior | None, lived: float, ruls: Sequence[float]) -> list[float]:
    """For each remaining life on the grid. Without a prior, every factor of life is as likely as any other."""
    densities = [1.0] * len(ruls)
    if prior:
        scores = (log((lived + rul) / prior.median) / prior.spread for rul in ruls)
        densities = [exp(-score * score / 2) + _SURPRISE for score in scores]
    weights = [density * rul / (lived + rul) for density, rul in zip(densities, ruls)]
    total = sum(weights)
    return [weight / total for weight in weights]


def _quantile(ruls: Sequence[float], weights: Sequence[float], share: float) -> float:
    """Each weight is spread evenly over its cell of the grid."""
    sums = list(accumulate(weights))
    at = min(bisect_left(sums, share * sums[-1]), len(sums) - 1)
    beyond = (sums[at] - share * sums[-1]) / weights[at]
    return float(ruls[at] * (ruls[1] / ruls[0]) ** (0.5 - beyond))


def posterior(
    points: Sequence[tuple[float, float]], lived: float, wander: Wander, prior: LifePrior | None, level: float
) -> Posterior:
    """From points of age in days and of the index, which may be below 0. `level` is the interval's."""
    ages, values = zip(*points)
    # What the first point shows beyond any weather was there from the start, and leaves less room to the limit.
    start = min(max(values[0] - wander.reach / ONE, 0.0), 0.99)
    factor = _cholesky(wander, ages)
    seen = _whiten(factor, [value - start for value in values])
    unexplained, exponent = _DEGREES_OF_FREEDOM + sum(map(mul, seen, seen)), (_DEGREES_OF_FREEDOM + len(ages)) / 2
    ratio = (max(_LONGEST, lived) / (_SHORTEST * lived)) ** (1 / (_GRID - 1))
    ruls = [_SHORTEST * lived * ratio**i for i in range(_GRID)]
    before = _prior_weights(prior, lived, ruls)
    rows = []  # for each power and each life: the likelihood over that of no wear
    for power in POWERS:
        first = (ages[0] / lived) ** power * bool(start)
        shape = _whiten(factor, [(age / lived) ** power - first for age in ages])
        fit, size = sum(map(mul, shape, seen)), sum(map(mul, shape, shape))
        wears = ((1 - start) / ((1 + rul / lived) ** power - first) for rul in ruls)
        rows.append([(unexplained / (unexplained + wear * (wear * size - 2 * fit))) ** exponent for wear in wears])
    after = [weight * sum(ratios) / len(POWERS) for weight, ratios in zip(before, zip(*rows))]
    low, middle, high = (_quantile(ruls, after, share) for share in ((1 - level) / 2, 0.5, (1 + level) / 2))
    likeliest = max(zip((sum(map(mul, before, row)) for row in rows), POWERS))[1]
    return Posterior(min(low, middle / _MISFIT), middle, max(high, middle * _MISFIT), log(sum(after)), start, likeliest)
