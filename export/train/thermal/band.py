"""What a healthy board does beside its reference: the band that it keeps to within hours, and its wander over months.

A log of hours or days has not seen a season, so each figure has a floor, taken from long logs of healthy machines.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from export.arrays import Array
from export.train.thermal.series import Series

DAY_S = 86400.0
BAND_SPACING_C, _BANDS = 4.0, 24
_MIN_BAND_C, _BAND_MARGIN_C = 9.0, 4.0
_UNKNOWN_LOAD_C = 3.0  # more, where nothing tells a busy hour from a fault
_POWER_SCATTER = 0.45  # of the rise above idle: two jobs that both show a full load differ this much in heat
_BAND_BLOCK_S = 900.0
_REACH = 2.5  # standard deviations


class WanderSizes(NamedTuple):
    """Standard deviations in °C, as `edge.forecast.posterior` takes them."""

    offset: float
    yearly: float
    seasonal: float
    weather: float
    window: float

    @property
    def reach(self) -> float:
        """The drift that a healthy board stays below."""
        return _REACH * float(np.linalg.norm(self))


_OPEN_ROOM = WanderSizes(offset=2.0, yearly=2.2, seasonal=1.5, weather=1.0, window=0.3)
_MEASURED_ROOM = WanderSizes(offset=0.7, yearly=0.5, seasonal=0.7, weather=0.3, window=0.1)


@dataclass(frozen=True)
class Residuals:
    """The settled rows of the healthy logs."""

    age: Array  # seconds
    drift: Array  # measured less reference
    level: Array  # the reference, as in the index's standard room

    @classmethod
    def of(cls, series: Series, reference: Array, settled: Array, room: float | None) -> Residuals:
        """All measured rows serve, where the logs are shorter than the warm-up."""
        measured = ~np.isnan(series.temp)
        rows = measured & (settled | ~(settled & measured).any())
        level = reference if room is None else reference - series.inputs[:, -1] + room
        return cls(np.cumsum(series.dt)[rows], (series.temp - reference)[rows], level[rows])

    def means(self, values: Array, span_s: float) -> Array:
        """Over each stretch of this length."""
        _, stretch, counts = np.unique(self.age // span_s, return_inverse=True, return_counts=True)
        return np.asarray(np.bincount(stretch, values) / counts)


def wander_sizes(residuals: Residuals, has_ambient: bool, window_s: float) -> WanderSizes:
    """The floors, raised where the log itself wandered more from day to day or from window to window."""
    floor = _MEASURED_ROOM if has_ambient else _OPEN_ROOM
    daily, windows = (float(residuals.means(residuals.drift, span).std()) for span in (DAY_S, min(window_s, DAY_S)))
    # A window of several days averages some of the weather out.
    weather = daily / np.sqrt(max(window_s / (2 * DAY_S), 1))
    within_a_day = np.sqrt(max(windows**2 - daily**2, 0))
    return floor._replace(weather=max(floor.weather, weather), window=max(floor.window, within_a_day))


def healthy_band(residuals: Residuals, knows_load: bool) -> tuple[float, Array]:
    """The idle reference; and for each BAND_SPACING_C from there up, the drift that a healthy board stays below."""
    drift, level = (residuals.means(values, _BAND_BLOCK_S) for values in (residuals.drift, residuals.level))
    idle = float(np.quantile(residuals.level, 0.02))
    middles = idle + BAND_SPACING_C * (np.arange(_BANDS) + 0.5)
    nearby = (drift[abs(level - middle) <= 1.5 * BAND_SPACING_C] for middle in middles)
    seen = np.array([np.quantile(own, 0.99) if len(own) else 0.0 for own in nearby])
    least = _MIN_BAND_C + _UNKNOWN_LOAD_C * (not knows_load)
    return idle, np.maximum(np.maximum(least, _POWER_SCATTER * (middles - idle)), seen + _BAND_MARGIN_C)
