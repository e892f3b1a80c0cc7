"""Measures a healthy board's band and wander in its logs, by the rules of `edge.learn.band`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge.learn import band
from export.arrays import Array
from export.train.thermal.series import Series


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


def wander_sizes(residuals: Residuals, has_ambient: bool, window_s: float) -> band.WanderSizes:
    """The floors, raised where the log itself wandered more from day to day or from window to window."""
    days, windows = (residuals.means(residuals.drift, span) for span in (band.DAY_S, min(window_s, band.DAY_S)))
    return band.wander_sizes(days.tolist(), windows.tolist(), has_ambient, window_s)


def healthy_band(residuals: Residuals, knows_load: bool) -> tuple[float, list[float]]:
    """The idle reference; and for each BAND_SPACING_C from there up, the drift that a healthy board stays below."""
    drift, level = (residuals.means(values, band.BAND_BLOCK_S) for values in (residuals.drift, residuals.level))
    idle = float(np.quantile(residuals.level, band.IDLE_SHARE))
    return idle, band.healthy_band(drift.tolist(), level.tolist(), idle, knows_load)
