"""Remaining life by similarity to run-to-failure curves (Murgia et al. 2024, section 4.2), in integers."""

from __future__ import annotations

from collections.abc import Sequence

from edge.binary import Ints
from edge.bundle import BANDS, FACTOR_BITS, LEVEL_ONE, TIME_ONE, Library
from edge.fixed import MAX_TICKS, ONE, divide, shift
from edge.forecast.history import Life, Point

SAMPLES = 32  # of the unit's own curve
_RATIO_BITS = 16
_LEAST_PROGRESS = LEVEL_ONE // 50


def _interpolate(xs: Ints, ys: Ints, places: Sequence[int]) -> list[int]:
    """A rising polyline at rising places within it."""
    values, i = [], 1
    for x in places:
        while xs[i] < x:
            i += 1
        run = xs[i] - xs[i - 1]
        values.append(ys[i - 1] + divide((ys[i] - ys[i - 1]) * (x - xs[i - 1]), run) if run else ys[i - 1])
    return values


def _evenly(end: int) -> list[int]:
    return [divide(end * i, SAMPLES - 1) for i in range(SAMPLES)]


def _own_curve(points: Sequence[Point], since: int, shortest: int) -> list[int]:
    """The unit's progress from where it began to the limit: monotone, and evenly spaced in time."""
    lived = points[-1][0] - since
    seen_new = (points[0][0] - since) * 10 <= min(shortest, lived)
    base = points[0][1] if seen_new else 0
    coarse = max(0, lived.bit_length() - 40)  # keeps the products below within int64
    times, levels = [0], [0]
    for age, hi in points[seen_new:]:
        times.append((age - since) >> coarse)
        levels.append(max(levels[-1], divide((hi - base) * LEVEL_ONE, ONE - base)))
    return _interpolate(times, levels, _evenly(times[-1]))


def warp(target: Ints, levels: Ints) -> int:
    """Dynamic time warping: the first knot of a library curve that the target's last point maps to.

    A diagonal step counts twice (Sakoe and Chiba 1978). Were it cheaper, a target that has stood
    still would be spread along the rest of the curve, and seem to be at its end.
    """
    costs, total = [], 0
    for level in levels:
        total += (target[0] - level) ** 2
        costs.append(total)
    entry = 0
    for value in target[1:]:
        diagonal = costs[0]
        left = costs[0] = diagonal + (value - levels[0]) ** 2
        entry = 0
        for j in range(1, len(levels)):
            above, cost = costs[j], (value - levels[j]) ** 2
            best = min(diagonal + cost, above)
            if best < left:
                left, entry = best, j
            left = costs[j] = left + cost
            diagonal = above
    return entry


def _match(target: Ints, times: Ints, levels: Ints) -> tuple[int, int]:
    """Rescale one curve to the target: its squared distance, and its remaining life over the time lived."""
    knot = warp(target, levels)
    # Knots are coarse: take the place beside that knot where the curve has the target's last level.
    near = slice(max(knot - 1, 0), knot + 2)
    level = min(max(target[-1], levels[near][0]), levels[near][-1])
    matched = max(1, _interpolate(levels[near], times[near], [level])[0])
    rescaled = _interpolate(times, levels, _evenly(matched))
    distance = sum((a - b) ** 2 for a, b in zip(target, rescaled))
    return distance, divide((TIME_ONE - matched) << _RATIO_BITS, matched)


def _quantile(ordered: Ints, quantile: int) -> int:
    index, part = divmod(quantile * (len(ordered) - 1), ONE)
    return ordered[index] + (divide((ordered[index + 1] - ordered[index]) * part, ONE) if part else 0)


def forecast(library: Library, points: Sequence[Point], since: int) -> Life | None:
    """None where the unit has not yet moved from where it began."""
    lived = points[-1][0] - since
    target = _own_curve(points, since, library.shortest) if lived else [0]
    if target[-1] < _LEAST_PROGRESS:
        return None
    knots = library.knots
    matches = sorted(
        _match(target, library.times[at : at + knots], library.levels[at : at + knots])
        for at in range(0, len(library.times), knots)
    )
    ratios = sorted(ratio for _, ratio in matches[: library.nearest])
    chosen, median = _quantile(ratios, library.quantile), _quantile(ratios, ONE // 2)
    band = divide(target[-1] * (BANDS - 1), LEVEL_ONE)
    low, high = (shift(median * factors[band], FACTOR_BITS) for factors in (library.low, library.high))
    chosen = shift(chosen * library.middle[band], FACTOR_BITS)
    ends = min(low, chosen), chosen, max(high, chosen)
    return Life(*(min(shift(lived * ratio, _RATIO_BITS), MAX_TICKS) for ratio in ends))
