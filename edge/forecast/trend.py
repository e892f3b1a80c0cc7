"""Remaining life by projecting the index to 1 along a robust line (Theil 1950; Sen 1968)."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt

from edge.fixed import MAX_TICKS, ONE
from edge.forecast.history import Life, Point

_ENOUGH = 5  # points for Sen's bounds
_WANDER = 1.25  # assumed: no history shows all that the rate will do


def _slopes(points: Sequence[Point], z: float) -> tuple[float, float, float] | None:
    """The median slope between its bounds, or None unless it is clearly rising."""
    slopes = sorted((h - g) / (t - s) for i, (s, g) in enumerate(points) for t, h in points[i + 1 :])
    count, n = len(slopes), len(points)
    if not slopes:
        return None
    middle = (slopes[count // 2] + slopes[(count - 1) // 2]) / 2
    if n < _ENOUGH:
        low, high = middle / 1.5, middle * 1.5
    else:
        rank = max(0, int((count - z * sqrt(n * (n - 1) * (2 * n + 5) / 18)) / 2))
        low, high = slopes[rank], slopes[-1 - rank]
    return (low, middle, high) if low > 0 else None


def _since(points: Sequence[Point], level: int) -> Sequence[Point]:
    """The points since the index was last this low, and at least a few."""
    start = max((i for i, (_, hi) in enumerate(points) if hi <= level), default=0)
    return points[max(0, min(start, len(points) - _ENOUGH)) :]


def forecast(points: Sequence[Point], z: float) -> Life | None:
    """None where the index is not rising."""
    hi = points[-1][1]
    base = min(level for _, level in points)
    # The latter half of the rise tells the present rate. Where it is too noisy, all of it must serve.
    slopes = _slopes(_since(points, (base + hi) // 2), z) or _slopes(points, z)
    if slopes is None or hi - base < ONE // 50:
        return None
    slow, middle, fast = slopes
    # The rate wanders, so the interval spans the rate over all the history and over the last step too.
    for part in (points, _since(points, hi - ONE // 10)):
        _, rate, _ = _slopes(part, z) or slopes
        slow, fast = min(slow, rate), max(fast, rate)
    # It may also bend: allow for a fourth power through the present slope, and as much the other way.
    root = sqrt((ONE - base) / (hi - base))
    bend = _WANDER * (1 + root) * (1 + sqrt(root)) / 4
    # One stray reading may have triggered this forecast: start from the median of the last three.
    now = sorted(level + middle * (points[-1][0] - age) for age, level in points[-3:])[1]
    left = ONE - (now if now < ONE else hi)
    return Life(*(min(round(left / rate), MAX_TICKS) for rate in (fast * bend, middle, slow / bend)))
