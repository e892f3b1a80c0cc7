"""The statistics and the least squares of a few hundred rows, with no numpy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul

Vector = Sequence[float]


def mean(values: Vector) -> float:
    """Of one value or more."""
    return sum(values) / len(values)


def dot(a: Vector, b: Vector) -> float:
    """The sum of the products."""
    return float(sum(map(mul, a, b)))


def covariance(a: Vector, b: Vector) -> float:
    """Of the population."""
    mean_a, mean_b = mean(a), mean(b)
    return sum((x - mean_a) * (y - mean_b) for x, y in zip(a, b)) / len(a)


def deviation(values: Vector) -> float:
    """The population's standard deviation."""
    return math.sqrt(covariance(values, values))


def quantile(values: Vector, share: float) -> float:
    """Interpolated between the two nearest values."""
    ordered = sorted(values)
    at, part = divmod(share * (len(ordered) - 1), 1)
    below, above = ordered[int(at)], ordered[min(int(at) + 1, len(ordered) - 1)]
    return below + part * (above - below)


def _solve(gram: Sequence[Vector], moments: Vector, free: Sequence[int]) -> list[float]:
    """Gauss-Jordan elimination for the `free` weights; the others are 0. Positive definite, so no pivoting."""
    rows = [[*(gram[i][j] for j in free), moments[i]] for i in free]
    for k in range(len(rows)):
        pivot = [value / rows[k][k] for value in rows[k]]
        rows = [pivot if i == k else [a - row[k] * b for a, b in zip(row, pivot)] for i, row in enumerate(rows)]
    found = {i: row[-1] for i, row in zip(free, rows)}
    return [found.get(i, 0.0) for i in range(len(moments))]


def nonnegative(gram: Sequence[Vector], moments: Vector) -> list[float]:
    """Least squares with no negative weight, from positive definite normal equations (Lawson and Hanson 1974)."""
    weights = [0.0] * len(moments)
    for _ in range(3 * len(moments)):
        slopes = {i: moments[i] - dot(gram[i], weights) for i, weight in enumerate(weights) if not weight}
        if max(slopes.values(), default=0.0) <= 1e-12:
            break
        free = [*(i for i, weight in enumerate(weights) if weight), max(slopes, key=slopes.__getitem__)]
        while True:
            target = _solve(gram, moments, free)
            blocked = [(weights[i] / (weights[i] - target[i]), i) for i in free if target[i] < 0]
            if not blocked:
                break
            step, first = min(blocked)
            weights = [max(now + step * (then - now), 0.0) for now, then in zip(weights, target)]
            free.remove(first)
        weights = target
    return weights
