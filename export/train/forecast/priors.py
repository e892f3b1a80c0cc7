"""Tables of residual life by age, from an MTTF or from the lives of other units."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from edge.bundle.reader import Bundle, MonitorSpec
from edge.bundle.tables import Prior
from edge.learn import prior
from export.arrays import Array
from export.life.saved import SavedFit
from export.train.forecast.courses import Course
from export.train.settings import Forecasting
from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError

_SURVIVALS = np.array(prior.SURVIVALS)


def _table(life_at: Callable[[Array], Array], middle: Array, level: float) -> Prior:
    """`life_at` is the age that a given share of units outlives."""
    return prior.table(lambda survival: life_at(np.array([survival])).item(), middle.tolist(), level)


def from_lives(failed: Sequence[float], survived: Sequence[float], quantile: float, level: float) -> Prior | None:
    """A lognormal's prediction for one more unit, or None with fewer than three failures. Ages are ticks."""
    count, logs = len(failed), np.log(failed)
    if count < 3:
        return None
    mean, spread = logs.mean(), logs.std()
    if survived and spread > 0:
        from scipy import stats  # slow to load

        mean, spread = stats.norm.fit(stats.CensoredData(logs, right=np.log(survived)), loc=mean, scale=spread)
    width = max(spread, 0.01) * np.sqrt((count + 1) / (count - 1))

    def life_at(survival: Array) -> Array:
        return np.asarray(np.exp(np.minimum(mean - width * special.stdtrit(count - 1, survival), mean + 5)))

    return _table(life_at, life_at(_SURVIVALS * (1 - quantile)) - life_at(_SURVIVALS), level)


def from_fit(fit: SavedFit, spec: MonitorSpec, settings: Forecasting) -> Prior:
    """The mean residual life, as for an MTTF; or the quantile, if one is asked for."""
    conversion = units.conversion(fit.unit, spec.unit)
    if conversion is None or (spec.unit and not fit.unit):
        raise BoardlifeError(
            f"{fit.path}: its lives are in {fit.unit or fit.column}, but this monitor ages in {spec.unit}: "
            "fit again with --time-unit, if that is a unit of the same kind"
        )
    life, ticks = fit.lifetime, conversion[0] * spec.ticks_per_unit
    ages = life.life_at(_SURVIVALS)
    if not np.isfinite(ages).all():
        raise BoardlifeError(
            f"{fit.path}: some units never fail by this fit, so it gives no remaining life: add wear-out"
        )
    if not 100 <= life.life_at(0.1) * ticks <= 2**56:
        raise BoardlifeError(f"{fit.path}: its lives are out of all proportion to the sampling period: check its unit")
    by_quantile = life.life_at(_SURVIVALS * (1 - settings.quantile)) - ages
    middle = np.array(list(map(life.mean_residual, ages))) if settings.quantile == 0.5 else by_quantile
    return _table(lambda survival: life.life_at(survival) * ticks, middle * ticks, settings.level)


def with_prior(bundle: Bundle, courses: Sequence[Course], settings: Forecasting) -> Bundle:
    """Add what serves until there is evidence: the fit or the MTTF if given, else the units' own lives."""
    assert bundle.spec
    if settings.prior:
        return bundle._replace(prior=from_fit(settings.prior, bundle.spec, settings))
    if settings.mttf:
        return bundle._replace(prior=prior.from_mttf(settings.mttf * bundle.spec.ticks_per_unit, settings.level))
    failed = [course.life for course in courses if course.life]
    survived = [float(course.ages[-1]) for course in courses if course.life is None and course.ages[-1] > 0]
    return bundle._replace(prior=from_lives(failed, survived, settings.quantile, settings.level))
