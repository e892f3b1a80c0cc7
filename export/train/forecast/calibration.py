"""Sizes intervals from the errors of forecasts on units that were left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from edge.bundle.tables import BANDS, FACTOR_ONE, Calibration
from edge.forecast.forecaster import MIN_UNITS, units_needed
from export.arrays import Array

_CONFIDENCE = 0.99
_WIDEST = np.log(20)  # of one error, so that a life that ends at once does not set the whole interval
_NARROWEST = 0.015
_ENOUGH = units_needed(0.9)  # failed units, for their errors to stand alone
# The standard deviation of the log of remaining life, by band, where nothing was measured. Early on the curve may yet
# change its shape; late, little is left, and noise or a pause is a large part of it.
_ASSUMED = np.interp(np.arange(BANDS), [0, (BANDS - 1) / 2], [0.8, 0.55])
_SAME_SHAPE = 0.05  # root mean square difference, as a share of the unit's level


class ForecastError(NamedTuple):
    """The error of one forecast on a unit that was left out."""

    unit: int
    band: int
    error: float  # the log of true remaining life over the forecast
    distance: int = 0  # from the nearest curve


def _columns(residuals: Sequence[ForecastError]) -> tuple[int, Array, Array]:
    """The number of units, the errors, and each band's weights on them: mostly its own errors, and its neighbours'."""
    units, bands, errors, _ = np.array(residuals).reshape(-1, 4).T
    apart = (bands - np.arange(BANDS)[:, None]) ** 2 / 2
    weights = np.exp(apart.min(axis=1, keepdims=True, initial=BANDS**2) - apart)
    return len(set(units)), errors.clip(-_WIDEST, _WIDEST), weights / weights.sum(axis=1, keepdims=True)


def _factors(logs: Array) -> list[int]:
    return list((np.exp(logs).clip(0.01, 100) * FACTOR_ONE).round().astype(int).tolist())


def _usual_distances(residuals: Sequence[ForecastError]) -> list[int]:
    """Twice as far as any left-out unit lay, in a band or the two beside it."""
    furthest = [
        max((m.distance for m in residuals if abs(m.band - band) <= 1), default=1 << 24) for band in range(BANDS)
    ]
    return [min(max(4 * distance, round(_SAME_SHAPE**2 * 2**24)), 1 << 24) for distance in furthest]


def _measured_scales(residuals: Sequence[ForecastError], level: float) -> Array:
    """For each band, the scale of Student's t that the errors follow."""
    units, errors, weights = _columns(residuals)
    sizes = np.maximum(weights @ np.abs(errors), _NARROWEST)
    # Errors have long tails, so their own quantile serves where there are units enough to have one.
    scaled = np.abs(errors) / sizes[[residual.band for residual in residuals]]
    spread = max(np.quantile(scaled, level) / special.ndtri((1 + level) / 2), 1.0)
    if units < units_needed(level):
        spread = max(spread, np.sqrt(np.mean(scaled**2)))
    return np.asarray(spread * sizes)


def calibrate(
    residuals: Sequence[ForecastError], level: float, quantile: float = 0.5, unseen: float = 0.0
) -> Calibration:
    """The factors that give intervals of this level, by band.

    A `quantile` other than the median moves the forecast within its interval. `unseen` is the share of units that
    never failed: those that did are the quick ones, so that share of the assumed error is added in quadrature.
    """
    units, shares = len({residual.unit for residual in residuals}), np.array([[(1 + level) / 2], [quantile]])
    if units < MIN_UNITS:
        (reach, moved), usual = special.ndtri(shares) * _ASSUMED, [(1 << 24) // 16] * BANDS
    else:
        # A few units can agree by chance. So their variance is pooled with the assumed one, as a conjugate prior
        # that is worth three units beside three, and nothing beside enough.
        own, assumed = units - 1, max(_ENOUGH - units, 0) / 2
        variance = (own * _measured_scales(residuals, level) ** 2 + assumed * _ASSUMED**2) / (own + assumed)
        reach, moved = special.stdtrit(own + assumed, shares) * np.sqrt(variance + (unseen * _ASSUMED) ** 2)
        usual = _usual_distances(residuals)
    # Where no unit was seen to fail, the curve may end in a knee, and as well at one point of the way as another.
    low = np.minimum(-reach, np.log((1 - level) / 2)) if unseen == 1 else -reach
    return Calibration(units, _factors(low), _factors(moved), _factors(reach), usual)


def tolerance_factors(residuals: Sequence[ForecastError], quantile: float) -> list[int]:
    """For each band, the factor that makes the forecast a tolerance bound on the remaining life.

    The quartile of five neighbours is late a third of the time. With this it is late at most `quantile` of the
    time, with a confidence that allows for how few units there were to measure on.
    """
    units, errors, weights = _columns(residuals)
    if units < MIN_UNITS:
        return [FACTOR_ONE] * BANDS
    reach = special.nctdtrit(units - 1, -special.ndtri(quantile) * np.sqrt(units), _CONFIDENCE) / np.sqrt(units)
    means = weights @ errors
    spreads = np.sqrt((weights * (errors - means[:, None]) ** 2).sum(axis=1))
    return _factors(np.minimum(means - reach * spreads, 0))
