"""Remaining life by similarity to run-to-failure curves (Murgia et al. 2024, section 4.2), in integers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from edge.bundle.tables import BANDS, FACTOR_BITS, LEVEL_ONE, TIME_ONE, Calibration, Library
from edge.forecast.history import NO_MISMATCH, PACE_MISMATCH, SHAPE_MISMATCH, Forecast, Point, Rul
from edge.ops.fixed_point import MAX_TICKS, ONE, Ints, divide, interpolate, shift
from firmware_bridge.typed import NamedTuple

SAMPLES = 32  # of the unit's own curve
RATIO_BITS = 16
_MIN_PROGRESS = LEVEL_ONE // 50


class Progress(NamedTuple):
    """A unit's way from where it began to the limit, made monotone."""

    times: list[int]
    levels: list[int]
    lived: int  # ticks; the last of the times stands for this

    @property
    def band(self) -> int:
        return divide(self.levels[-1] * (BANDS - 1), LEVEL_ONE)


class Match(NamedTuple):
    """How a unit's curve compares with the library."""

    ratios: list[int]  # of the nearest curves, in order: remaining life over the time lived
    distance: int  # to the nearest: the mean squared difference, where 2²⁴ is the unit's level squared
    odd_pace: bool


def _evenly(end: int) -> list[int]:
    return [divide(end * i, SAMPLES - 1) for i in range(SAMPLES)]


def curves(library: Library) -> Iterator[tuple[int, Ints, Ints]]:
    """Each one's life, times and levels."""
    for life, at in zip(library.lives, range(0, len(library.times), library.knots)):
        yield life, library.times[at : at + library.knots], library.levels[at : at + library.knots]


def _is_start(point: Point, since: int, lived: int, shortest: int) -> bool:
    """Whether a unit's first point is where it began, and not wear.

    It must come in the first tenth of the shortest life. While it is also over a tenth of the time lived, as when
    the first readings had to wait, it must be too high for wear: over twice that life's mean pace.
    """
    age, hi = point[0] - since, point[1]
    return age * 10 <= shortest and (age * 10 <= lived or 2 * age < divide(shortest, ONE) * hi)


def progress(library: Library, points: Sequence[Point], since: int) -> Progress | None:
    """A history in the library's scale, from the age `since`; None where the unit has not yet moved from where it
    began.
    """
    lived = points[-1][0] - since
    seen_new = _is_start(points[0], since, lived, min(library.lives))
    base = points[0][1] if seen_new else 0
    coarse = max(0, lived.bit_length() - 40)  # keeps products within int64
    times, levels = [0], [0]
    for age, hi in points[seen_new:]:
        times.append((age - since) >> coarse)
        levels.append(max(levels[-1], divide((hi - base) * LEVEL_ONE, ONE - base)))
    return Progress(times, levels, lived) if lived and levels[-1] >= _MIN_PROGRESS else None


def dtw_end_knot(target: Ints, levels: Ints) -> int:
    """Dynamic time warping: the first knot of a library curve that the target's last point maps to.

    A diagonal step counts twice (Sakoe and Chiba 1978). Were it cheaper, a target that has stood
    still would be spread along the rest of the curve, and seem to be at its end.

    Both curves rise, so a cheapest path never strays from where they cross. A row needs only the
    knots from the last level that the target had reached to the first that it has not passed.
    """
    costs, last = [(target[0] - levels[0]) ** 2], len(levels) - 1
    entry = start = passed = end = 0
    for before, value in zip(target, target[1:]):
        while end < last and levels[end] < value:
            end += 1
            costs.append(costs[-1] + (before - levels[end]) ** 2)
        while passed < end and levels[passed + 1] <= before:
            passed += 1
            start = passed if levels[passed] > levels[start] else start
        diagonal, entry = costs[start], start
        left = costs[start] = diagonal + (value - levels[start]) ** 2
        for j in range(start + 1, end + 1):
            above, cost = costs[j], (value - levels[j]) ** 2
            best = min(diagonal + cost, above)
            if best < left:
                left, entry = best, j
            left = costs[j] = left + cost
            diagonal = above
    return entry


def _match(target: Ints, times: Ints, levels: Ints) -> tuple[int, int]:
    """Rescale one curve to the target: its squared distance, and its remaining life over the time lived."""
    knot = dtw_end_knot(target, levels)
    # Knots are coarse: take the place beside that knot where the curve has the target's last level.
    near = slice(max(knot - 1, 0), knot + 2)
    level = min(max(target[-1], levels[near][0]), levels[near][-1])
    matched = max(1, interpolate(levels[near], times[near], [level])[0])
    rescaled = interpolate(times, levels, _evenly(matched))
    distance = sum((a - b) ** 2 for a, b in zip(target, rescaled))
    return distance, divide((TIME_ONE - matched) << RATIO_BITS, matched)


def quantile(ordered: Ints, share: int) -> int:
    """Interpolate between sorted values. `share` is of ONE."""
    index, part = divmod(share * (len(ordered) - 1), ONE)
    return ordered[index] + (divide((ordered[index + 1] - ordered[index]) * part, ONE) if part else 0)


def _times(ticks: int, factor: int, bits: int) -> int:
    return min(shift(ticks * factor, bits), MAX_TICKS)


def match(library: Library, own: Progress) -> Match:
    """Compare a unit's progress with every curve of the library."""
    target, level = interpolate(own.times, own.levels, _evenly(own.times[-1])), own.levels[-1]
    matches = sorted(_match(target, times, levels) for _, times, levels in curves(library))
    took = [_times(life, interpolate(levels, times, [level])[0], 15) for life, times, levels in curves(library)]
    # Half as long again as the slowest, or as much sooner than the fastest, is another stress.
    odd_pace = 2 * own.lived > 3 * max(took) or 3 * own.lived < 2 * min(took)
    distance = min(divide(matches[0][0] << 2 * FACTOR_BITS, SAMPLES * level * level), 1 << 24)
    return Match(sorted(ratio for _, ratio in matches[: library.nearest]), distance, odd_pace)


def library_mismatch(found: Match, calibration: Calibration, band: int) -> int:
    """How a unit differs from the library: in its shape, in its pace, or not at all."""
    return (
        SHAPE_MISMATCH if found.distance > calibration.usual[band] else PACE_MISMATCH if found.odd_pace else NO_MISMATCH
    )


def with_interval(median: int, chosen: int, calibration: Calibration, band: int, mismatch: int) -> Rul:
    """Put the calibrated interval around the `median` life, with the `chosen` quantile's as the forecast.

    For a unit unlike the library, nothing was measured: each end lies twice as far out, and then a fifth more.
    """
    low, high = calibration.low[band], calibration.high[band]
    if mismatch:
        low, high = shift(low * low, FACTOR_BITS) * 5 // 6, min(shift(high * high, FACTOR_BITS), 1 << 24) * 6 // 5
    middle = _times(chosen, calibration.middle[band], FACTOR_BITS)
    return Rul(min(_times(median, low, FACTOR_BITS), middle), middle, max(_times(median, high, FACTOR_BITS), middle))


def forecast(library: Library, calibration: Calibration, points: Sequence[Point], since: int) -> Forecast | None:
    """The remaining life from a history that began at the age `since`; None where the unit has not yet moved."""
    own = progress(library, points, since)
    if own is None:
        return None
    found = match(library, own)
    median, chosen = (_times(own.lived, quantile(found.ratios, q), RATIO_BITS) for q in (ONE // 2, library.quantile))
    mismatch = library_mismatch(found, calibration, own.band)
    return Forecast(with_interval(median, chosen, calibration, own.band, mismatch), mismatch)
