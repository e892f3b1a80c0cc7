"""Remaining life as a weighted mean, in the logarithm, of what several methods expect."""

from __future__ import annotations

from collections.abc import Sequence
from math import exp, log
from operator import mul

from edge.bundle.reader import Bundle
from edge.bundle.tables import EXPERTS, LEVEL_ONE, TIME_ONE, Library, Network
from edge.forecast import similarity, trend
from edge.forecast.history import NO_MISMATCH, SHAPE_MISMATCH, Forecast, Point
from edge.forecast.similarity import RATIO_BITS, Match, Progress, curves
from edge.forecast.slope import median
from edge.ops.fixed_point import MAX_TICKS, ONE, interpolate
from firmware_bridge.typed import NamedTuple

_NEIGHBOURS = 5
_LAST_STEPS = LEVEL_ONE * 15 // 100
_ANOTHER_STRESS, _MAX_MARGIN = log(1.5), log(3)
_MAX_REACH = 20  # of a trend's interval, as a factor on the forecast: a few noisy readings bound nothing
_MAX_DISAGREEMENT = log(4)  # no expert counts as further than this from their median


class ExpertForecasts(NamedTuple):
    """What each method of the blend expects."""

    logs: list[float]  # of remaining life in ticks, for each of EXPERTS
    band: int
    match: Match
    trend: Forecast | None


def _mean(values: Sequence[float]) -> float:
    return sum(values) / len(values)


def _spans(times: Sequence[int], levels: Sequence[int], level: int, scale: float, now: float = 0.0) -> list[float]:
    """The logarithms of the time to a level: from new, from half of it, and over its last steps."""
    half, recent, reached = interpolate(levels, times, [level // 2, max(level // 2, level - _LAST_STEPS), level])
    return [log(max((now or reached) - start, 1) * scale) for start in (0, half, recent)]


def _regression(took: Sequence[float], left: Sequence[float], lived: float) -> float:
    """Remaining life on time to the level, fitted to the curves that took about as long."""
    distances = sorted(abs(time - lived) for time in took)
    width = distances[:_NEIGHBOURS][-1] + 1e-9
    weights = [exp(-0.5 * ((time - lived) / width) ** 2) for time in took]
    x, y = (sum(map(mul, weights, values)) / sum(weights) for values in (took, left))
    spread = sum(w * (time - x) ** 2 for w, time in zip(weights, took))
    slope = sum(w * (time - x) * (rest - y) for w, time, rest in zip(weights, took, left)) / (spread + 1e-6)
    return y + min(max(slope, -1.0), 1.5) * (lived - x)


def _margin(took: Sequence[float]) -> float:
    """How far beyond the range of a few curves one more of their kind may lie.

    Six ranges over (n - 1)² is close to the normal 90 % prediction interval from the range of n values.
    """
    return min(6 * (max(took) - min(took)) / max(len(took) - 1, 1) ** 2, _MAX_MARGIN)


def _stress(took: Sequence[float], lived: float, margin: float) -> float:
    """By how much to stretch the library: not at all for a unit within its range, and to its middle for one far off."""
    edge = min(max(lived, min(took) - margin), max(took) + margin)
    return lived - edge + (edge - _mean(took)) * min(abs(lived - edge) / _ANOTHER_STRESS, 1.0)


def _population(library: Library, own: Progress, version: int) -> list[float]:
    """The forecasts, as logarithms, of the experts that compare times to the unit's level."""
    level, spans, left = own.levels[-1], [], []
    for life, times, levels in curves(library):
        spans.append(_spans(times, levels, level, life / TIME_ONE))
        left.append(log(max(TIME_ONE - interpolate(levels, times, [level])[0], 1) * life / TIME_ONE))
    ours = _spans(own.times, own.levels, level, own.lived / own.times[-1], own.times[-1])
    scaled = [time + _mean(left) - _mean(theirs) for time, theirs in zip(ours, zip(*spans))]
    took = [span[0] for span in spans]
    log_scale = _stress(took, ours[0], _margin(took) if version > 1 else 0.0)
    lived = ours[0] - log_scale
    nearest = sorted(
        (abs(span[0] - lived) + abs(span[1] - ours[1] + log_scale), rest) for span, rest in zip(spans, left)
    )
    outlive = [log(life - exp(lived)) for life in library.lives if life > exp(lived)]
    unscaled = (
        _regression(took, left, lived),
        median([rest for _, rest in nearest[:_NEIGHBOURS]]),
        _mean(left),
        median(outlive or left),
    )
    return [*scaled, *(log_life + log_scale for log_life in unscaled)]


def expert_forecasts(
    library: Library, network: Network | None, points: Sequence[Point], since: int, z: float, version: int
) -> ExpertForecasts | None:
    """Each expert's forecast from a history that began at the age `since`; None where the unit has not yet moved.

    `version` is the bundle's format: its weights and intervals hold only for the experts that they were fitted to.
    """
    own = similarity.progress(library, points, since)
    if own is None:
        return None
    match, projected = similarity.match(library, own), trend.forecast(network, points, z)
    logs = _population(library, own, version)
    logs.insert(0, log(max(similarity.quantile(match.ratios, ONE // 2), 1) * own.lived / (1 << RATIO_BITS)))
    middle = median(logs)
    logs.insert(EXPERTS.index("trend"), log(max(projected.life.middle, 1)) if projected else middle)
    return ExpertForecasts(
        [min(max(x, middle - _MAX_DISAGREEMENT), middle + _MAX_DISAGREEMENT) for x in logs], own.band, match, projected
    )


def forecast(bundle: Bundle, points: Sequence[Point], since: int, z: float) -> Forecast | None:
    """The experts' weighted forecast with its calibrated interval; None where the unit has not yet moved."""
    assert bundle.library and bundle.calibration and bundle.blend
    experts = expert_forecasts(bundle.library, bundle.network, points, since, z, bundle.version)
    if experts is None:
        return None
    weights = bundle.blend.weights[experts.band * len(EXPERTS) :][: len(EXPERTS)]
    left = min(round(exp(sum(map(mul, weights, experts.logs)) / sum(weights))), MAX_TICKS)
    mismatch = similarity.library_mismatch(experts.match, bundle.calibration, experts.band)
    life = similarity.with_interval(left, left, bundle.calibration, experts.band, mismatch)
    if mismatch and experts.trend:  # the library may say nothing of this unit; its trend does
        low, _, high = experts.trend.life
        if bundle.version > 1:
            life = similarity.with_interval(left, left, bundle.calibration, experts.band, NO_MISMATCH)
            life = life.spanning(max(low, left // _MAX_REACH), min(high, left * _MAX_REACH))
        elif mismatch == SHAPE_MISMATCH:
            life = life.spanning(low, high)
    return Forecast(life, mismatch)
