"""Forecasts under a stress that was never tested, where the unit's own pace corrects the acceleration law."""

from __future__ import annotations

from math import exp, log

from edge.bundle.reader import Bundle, MonitorSpec
from edge.bundle.tables import Library
from edge.forecast import similarity
from edge.forecast.forecaster import Forecaster, from_evidence
from edge.forecast.history import Forecast
from edge.forecast.trigger import Trigger
from edge.health.stress import StressClock
from edge.ops.fixed_point import MAX_TICKS, Ints, interpolate

_LEAST_SCATTER = 0.05  # of the logarithm of the time to a level, between units


def _pace(library: Library, own: similarity.Progress) -> tuple[float, float]:
    """The logarithm of the unit's pace as a time, over the library's; and the variance of that between units.

    It is taken over the latter half of the unit's rise, since settling in need not follow the law of wear.
    """
    ends = [own.levels[-1] // 2, own.levels[-1]]

    def log_time(life: int, times: Ints, levels: Ints) -> float:
        half, reached = interpolate(levels, times, ends)
        return log(max(life * (reached - half) / times[-1], 1))

    took = [log_time(*curve) for curve in similarity.curves(library)]
    mean = sum(took) / len(took)
    scatter = sum((time - mean) ** 2 for time in took) / len(took)
    return log_time(own.lived, own.times, own.levels) - mean, max(scatter, _LEAST_SCATTER**2)


class AcceleratedForecaster(Forecaster):
    """An odd pace is shared between the law's error and the unit's own, by their variances."""

    def __init__(self, bundle: Bundle, spec: MonitorSpec, trigger: Trigger, stress: StressClock) -> None:
        super().__init__(bundle, spec, trigger)
        self._stress = stress

    def _evidence(self, age: int, hi: int) -> Forecast | None:
        bundle, points, since = self._bundle, self.trigger.history.up_to(age, hi), self.trigger.since
        if bundle.library and (own := similarity.progress(bundle.library, points, since)):
            pace, scatter = _pace(bundle.library, own)
            stretch = exp(pace * self._stress.explain(scatter))
            lives = [min(max(round(life * stretch), 1), MAX_TICKS) for life in bundle.library.lives]
            bundle = bundle._replace(library=bundle.library._replace(lives=lives))
        return from_evidence(bundle, points, since, self._z)
