"""Remaining life by projecting the index to 1: from its present rate, bent as the NAR network expects."""

from __future__ import annotations

from collections.abc import Sequence
from math import exp, log, sqrt

from edge.bundle.tables import Network
from edge.forecast import slope
from edge.forecast.history import Forecast, Point, Rul
from edge.forecast.network import LEVEL_RATIO, MAX_CURVATURE, UNTRAINED, Nar, curvatures, smoothed
from edge.ops.fixed_point import MAX_TICKS, ONE
from firmware_bridge.typed import NamedTuple

_MIN_RISE, _MIN_POINTS = ONE // 50, 6
_WANDER = 1.25  # assumed: no history shows all that the rate will do
_GUARD = log(30)  # the network may not take the rate further than this from the present one


class TrendEstimate(NamedTuple):
    """Where the index is heading."""

    now: slope.Slope
    base: int
    series: list[float]  # of curvatures
    standard_error: float

    @property
    def lag(self) -> float:
        """The levels from the middle of the span that gave the rate to the present."""
        rise = self.now.level - self.base
        return log(rise / max(self.now.centre - self.base, rise / 2)) / log(LEVEL_RATIO)


def estimate_trend(points: Sequence[Point], z: float) -> TrendEstimate | None:
    """The present slope and the past curvatures of a history; None where the index is not rising."""
    (age, hi), points = points[-1], slope.despiked(points)
    base, now = min(level for _, level in points), slope.present_slope(points, z)
    if now is None or min(now.level, hi) - base < _MIN_RISE:
        return None
    lowest = max(5 * slope.noise(points[: len(points) // 2 + 3]), ONE / 200)  # below this, timing is mostly noise
    series, error = smoothed(curvatures(points, base, points[-1][1] - base, lowest))
    informative = sum(level - base >= lowest for _, level in points)  # levels that share a point are not independent
    error = error * sqrt(max(len(series) / informative, 1)) if informative >= _MIN_POINTS else MAX_CURVATURE
    level = min(now.level + now.rate * (age - points[-1][0]), (hi + ONE - 1) / 2)
    return TrendEstimate(now._replace(level=level), base, series, error)


def _project(nar: Nar, trend: TrendEstimate) -> list[tuple[float, float]]:
    """The network in closed loop: the time from now to each level, up to the limit."""
    now, base, series = trend.now, trend.base, list(trend.series)
    path, rise, end = [(0.0, now.level)], now.level - base, ONE - base
    slowing, levels = 0.0, trend.lag + 0.5
    while rise < end:
        series.append(min(max(nar.predict(series), -MAX_CURVATURE), MAX_CURVATURE))
        slowing, levels = min(max(slowing + levels * series[-1], -_GUARD), _GUARD), 1.0
        reached = min(rise * LEVEL_RATIO, end)
        path.append((path[-1][0] + (reached - rise) * exp(slowing) / now.rate, base + reached))
        rise = reached
    return path


def forecast(network: Network | None, points: Sequence[Point], z: float) -> Forecast | None:
    """Project a history to the limit; None where the index is not rising. The interval is assumed, not calibrated."""
    if not (trend := estimate_trend(points, z)):
        return None
    nar, age, now, base = Nar(network or UNTRAINED), points[-1][0], trend.now, trend.base
    nar.learn(trend.series, trend.standard_error)
    path = _project(nar, trend)
    # The rate wanders, so the interval spans its bounds and the rate over all the history. It may also bend in a
    # way not yet seen: allow for a fourth power through the present slope, and as much the other way.
    overall, root = (slope.theil_sen(points, z) or now).rate, sqrt((ONE - base) / (now.level - base))
    margin, left = _WANDER * (1 + root) * (1 + sqrt(root)) / 4, path[-1][0]
    ends = left * now.rate / max(now.fast, overall) / margin, left, left * now.rate / min(now.slow, overall) * margin
    life = Rul(*(min(round(end), MAX_TICKS) for end in ends))
    return Forecast(life, path=[(age + min(round(time), MAX_TICKS), round(level)) for time, level in path])
