"""The NAR network of Djedidi et al. (2021): 5 delays, 12 sigmoids and a linear output.

Fed the index itself, sigmoids level off short of the limit. So its series is of increments, and runs over levels of
wear and not over time. The *curvature* is the change in the logarithm of the time that a unit of rise takes, from one
level to the next, with each level a fixed factor above the last. It is the same at any speed of ageing, 0 on a straight
line and constant on a power law, and a bounded number of levels always leads to the limit.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from math import exp, log, sqrt
from operator import mul

from edge.bundle.tables import DELAYS, SIGMOIDS, WEIGHT_ONE, Network
from edge.forecast.history import Point
from edge.forecast.slope import median

LEVEL_RATIO = 2**0.25  # from one level to the next
MAX_CURVATURE = 0.35  # curvature
_LEVELS_KEPT = 16
_THRESHOLD, _LIKELY = 0.03, 0.1  # curvatures: the least error worth learning from, and the size of a usual one
_SWEEPS, _MIN_CURVATURES, _WIDTH = 20, 4, 5.0

# With no curves to train on: sigmoids spread over the delays, and an output of zero, which is a straight line.
UNTRAINED = Network(
    [((7 * m + 3) * (i + 2) % 13 - 6) * WEIGHT_ONE // 3 for m in range(SIGMOIDS) for i in range(DELAYS + 1)],
    [0] * (SIGMOIDS + 1),
)


def curvatures(points: Sequence[Point], base: int, top: float, lowest: float) -> list[float]:
    """The series up to a rise of `top` above the base, oldest first, and from no lower than `lowest`."""
    start, rises, times = points[0][0], [0.0], [0.0]
    for age, hi in points[1:]:
        if hi - base > rises[-1]:
            rises.append(hi - base)
            times.append(age - start)
    if len(rises) < 3:
        return []

    def time_to(rise: float) -> float:
        """Between two points, along the power law through them."""
        i = min(bisect_left(rises, rise, 2), len(rises) - 1)
        return times[i] * exp(log(rise / rises[i]) * log(times[i] / times[i - 1]) / log(rises[i] / rises[i - 1]))

    levels = [rise for k in range(_LEVELS_KEPT, -1, -1) if (rise := top / LEVEL_RATIO**k) >= max(lowest, rises[1])]
    paces = [log(max(time_to(b) - time_to(a), 1e-9) / (b - a)) for a, b in zip(levels, levels[1:])]
    return [b - a for a, b in zip(paces, paces[1:])]


def _scatter(values: Sequence[float]) -> float:
    mean = sum(values) / len(values)
    return sum((value - mean) ** 2 for value in values)


def _slope(series: Sequence[float]) -> float:
    """The mean curvature, by least squares through the paces."""
    count = len(series)
    return sum((k - count / 2) * pace for k, pace in enumerate(accumulate(series), 1)) / _scatter(range(count + 1))


def _misfit(series: Sequence[float]) -> tuple[float, int]:
    """How badly a constant curvature fits; and where one sharp curvature would fit better, or −1."""
    count, paces, slope = len(series), [0.0, *accumulate(series)], _slope(series)
    steady = _scatter([pace - slope * k for k, pace in enumerate(paces)])
    # The curvature may fall within a level, whose pace is then a mixture.
    sharp = [(_scatter(paces[:k]) + _scatter(paces[k + 1 :]), k) for k in range(1, count)]
    best, at = min([*sharp, (_scatter(paces[:-1]), count)])
    return steady, at if count >= _MIN_CURVATURES and 2 * best < steady else -1


def _standard_error(series: Sequence[float]) -> float:
    return sqrt(_misfit(series)[0] / (len(series) - 1) / _scatter(range(len(series) + 1)))


def smoothed(series: Sequence[float]) -> tuple[list[float], float]:
    """The series without its noise, and the standard error of its mean.

    A change of use is one sharp curvature, which says nothing of the next, and is taken out.
    """
    count = len(series)
    if count < 2:
        return list(series), MAX_CURVATURE
    if (at := _misfit(series)[1]) >= 0:
        usual = median([curvature for k, curvature in enumerate(series) if k not in (at - 1, at)])
        series = [usual if k in (at - 1, at) else curvature for k, curvature in enumerate(series)]
    # Noise in one pace enters two curvatures with opposite signs. Weights that fall to the ends let it cancel.
    rows = [[(j + 1) * (count - j) * exp(-(((j - k) / _WIDTH) ** 2)) for j in range(count)] for k in range(count)]
    error, whole, latest = _standard_error(series), _slope(series), series[-_MIN_CURVATURES:]
    if (whole - _slope(latest)) * whole > abs(whole) * max(abs(whole) / 3, 1.5 * _standard_error(latest)):
        error = MAX_CURVATURE  # a curvature of early life, as the index settled, is over
    return [min(max(sum(map(mul, row, series)) / sum(row), -1.0), 1.0) for row in rows], error


def delays(series: Sequence[float]) -> list[float]:
    """The network's inputs after this series."""
    return [*[series[0] if series else 0.0] * DELAYS, *series][-DELAYS:]


class Nar:
    """The nonlinear autoregressive (NAR) network, in floats, from a bundle's fixed-point weights."""

    def __init__(self, weights: Network) -> None:
        hidden = [weight / WEIGHT_ONE for weight in weights.hidden]
        self._hidden = [hidden[i : i + DELAYS + 1] for i in range(0, len(hidden), DELAYS + 1)]
        self._output = [weight / WEIGHT_ONE for weight in weights.output]

    def _sigmoids(self, series: Sequence[float]) -> list[float]:
        inputs = [*delays(series), 1.0]
        return [*(1 / (1 + exp(min(-sum(map(mul, row, inputs)), 50))) for row in self._hidden), 1.0]

    def predict(self, series: Sequence[float]) -> float:
        """The curvature that follows this series."""
        return float(sum(map(mul, self._output, self._sigmoids(series))))

    def learn(self, series: Sequence[float], standard_error: float) -> None:
        """Fit the output layer to the unit's own series, if its error there passes the threshold.

        This is ridge regression toward the weights that it had, solved by Gauss-Seidel sweeps over the examples.
        """
        examples = [(self._sigmoids(series[:k]), series[k]) for k in range(1, len(series))]
        errors = [curvature - sum(map(mul, self._output, features)) for features, curvature in examples]
        threshold = _THRESHOLD * (3 if sum(errors) > 0 else 1)  # to believe wrongly in a slowing is to be late
        if len(errors) < 2 or abs(sum(errors)) / len(errors) < max(threshold, 2.5 * standard_error):
            return
        ridge = (len(errors) * standard_error**2 + _THRESHOLD**2) / _LIKELY**2 * (1 + SIGMOIDS / 4)
        shares = [0.0] * len(examples)
        for _ in range(_SWEEPS):
            for k, (features, curvature) in enumerate(examples):
                error = curvature - sum(map(mul, self._output, features)) - ridge * shares[k]
                change = error / (sum(map(mul, features, features)) + ridge)
                shares[k] += change
                self._output = [weight + change * feature for weight, feature in zip(self._output, features)]
