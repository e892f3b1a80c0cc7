"""The present rate of the index: a robust line through its history since the rate last changed."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt

from edge.forecast.history import Point
from edge.ops.fixed_point import ONE
from firmware_bridge.typed import NamedTuple

_MIN_POINTS = 5  # points for Sen's bounds
_JUMP = ONE // 20
_RECENT = 10  # points
_CHANGE, _CLEARLY = 1.2, 9.0  # a new rate differs by this factor, and by three standard errors
_ASSUMED_SCATTER = 0.3  # of a step's rise, counted as one more observation


class Slope(NamedTuple):
    """The rate of the index between its bounds, in index a tick."""

    slow: float
    rate: float
    fast: float
    level: float  # now, with the noise taken out
    centre: float  # the level in the middle of the span that gave the rate


def median(values: Sequence[float]) -> float:
    """The median of at least one value. The `statistics` module would cost the board 0.6 MB."""
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def noise(points: Sequence[Point]) -> float:
    """The standard deviation of a point about the line through its neighbours."""
    residuals = [
        abs(b - a - (c - a) * (t - s) / (u - s)) for (s, a), (t, b), (u, c) in zip(points, points[1:], points[2:])
    ]
    # Noise often grows with the index.
    return 1.21 * max(median(residuals), median(residuals[-_RECENT:])) if len(points) >= _MIN_POINTS else 0.0


def despiked(points: Sequence[Point]) -> list[Point]:
    """A running median of three, which leaves a rising index as it is."""
    points = list(points)
    for _ in range(2):  # the present sample, and a bin just begun, are noisier than the means before them
        if len(points) > _RECENT:
            (s, a), (t, b), (u, c) = points[-3:]
            if u - t < 0.7 * (t - s) and abs(c - b - (b - a) * (u - t) / (t - s)) < _JUMP:
                points.pop()
    if len(points) < _MIN_POINTS:
        return points
    inner = [(t, sorted((a, b, c))[1]) for (_, a), (t, b), (_, c) in zip(points, points[1:], points[2:])]
    # One stray reading may have triggered this forecast.
    (s, a), (t, b), (u, c) = inner[-3], inner[-1], points[-1]
    return [points[0], *inner, (u, min(c, b + round(4 * max(b - a, 0) * (u - t) / (t - s) + 4 * noise(points))))]


def _change_point(points: Sequence[Point], min_shift: float) -> int:
    """Where the rate changed, enough to move the index by `least`; or 0. A random walk's wandering is no change."""
    (start, first), (end, last) = points[0], points[-1]
    steps = [(b - a, t - s) for (s, a), (t, b) in zip(points, points[1:])]
    total = sum(rise * rise / span for rise, span in steps) - (last - first) ** 2 / (end - start)
    gain, at, before, after = 0.0, 0, 0.0, 0.0
    for i, (age, hi) in enumerate(points[1:-1], 1):
        early, late = (hi - first) / (age - start), (last - hi) / (end - age)
        explained = (late - early) ** 2 * (age - start) * (end - age) / (end - start)
        if explained > gain and abs(late - early) * min(age - start, end - age) > min_shift:
            gain, at, before, after = explained, i, early, late
    assumed = (_ASSUMED_SCATTER * (last - first)) ** 2 / (end - start) / len(steps)
    clear = gain * (len(steps) - 1) > _CLEARLY * (total - gain + assumed)
    return at if clear and not before / _CHANGE < after < before * _CHANGE else 0


def theil_sen(points: Sequence[Point], z: float) -> Slope | None:
    """The median slope (Theil 1950) between its bounds (Sen 1968), or None unless it is clearly rising."""
    slopes = sorted((h - g) / (t - s) for i, (s, g) in enumerate(points) for t, h in points[i + 1 :])
    if not slopes:
        return None
    rate, n = median(slopes), len(points)
    rank = max(0, int((len(slopes) - z * sqrt(n * (n - 1) * (2 * n + 5) / 18)) / 2))
    slow, fast = (slopes[rank], slopes[-1 - rank]) if n >= _MIN_POINTS else (rate / 1.5, rate * 1.5)
    recent = points[-3:] if n >= _MIN_POINTS else points[-1:]
    level = median([hi + rate * (points[-1][0] - age) for age, hi in recent])
    return Slope(slow, rate, fast, level, (points[0][1] + points[-1][1]) / 2) if slow > 0 else None


def present_slope(points: Sequence[Point], z: float) -> Slope | None:
    """The slope since the rate last changed; None where the index stands still or falls."""
    scatter = noise(points)
    # Forecasts are made when the index is off course, and a noisy one makes long excursions: a change must be larger.
    min_shift = max(6 * scatter, min(30 * scatter, 0.08 * (points[-1][1] - points[0][1])))
    while len(points) > 2 and (at := _change_point(points, min_shift)):
        points = points[at:]
    return theil_sen(points, z) if points[-1][1] - points[0][1] > 2 * scatter else None
