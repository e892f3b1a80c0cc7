"""Builds the similarity forecaster's library from health-index curves, and sizes its intervals."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from edge.bundle import BANDS, FACTOR_BITS, LEVEL_ONE, TIME_ONE, Bundle, Library
from edge.fixed import ONE
from edge.forecast import similarity
from edge.forecast.trigger import STEP, Trigger
from export.arrays import Array
from export.bundle_writer import seal
from export.train import priors
from export.train.curve_table import name_list
from export.train.settings import Forecasting
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.source import Warn

KNOTS, NEAREST = 48, 5
_CURVE_BYTES = 4 * KNOTS
_UNITS_LEFT_OUT, _CONFIDENCE = 30, 0.99
_WIDEST = np.log(20)  # of one error, so that a life that ends at once does not set the whole interval


@dataclass(frozen=True)
class Course:
    """One unit's health index, as the board would have seen it. Ages are ticks."""

    name: str
    ages: Array
    index: Array
    life: float | None  # None for a unit that never failed


def end_of_life(ages: Array, index: Array) -> float | None:
    """Where the closest monotone curve reaches 1, so that no spike ends a life."""
    rising = optimize.isotonic_regression(index).x
    after = int(np.searchsorted(rising, 1 - 1e-9))
    if after < len(ages):
        return float(np.interp(1, rising[max(after - 1, 0) : after + 1], ages[max(after - 1, 0) : after + 1]))
    # A test that is stopped at the first reading past the limit leaves noise no time to average out.
    return float(ages[-1]) if index[-1] >= 1 and rising[-1] > 0.9 else None


def _knots(course: Course) -> tuple[Array, Array]:
    """Times and levels, evenly spread along the curve, so that flat and steep parts both keep their shape."""
    assert course.life
    before = course.ages < course.life
    ages, index = course.ages[before], course.index[before]
    seen_new = len(ages) > 0 and ages[0] * 10 <= course.life
    base = np.clip(index[0], 0, 0.99) if seen_new else 0.0
    progress = np.clip((index[int(seen_new) :] - base) / (1 - base), 0, 1)
    times = np.r_[0, ages[int(seen_new) :] / course.life, 1]
    levels = np.r_[0, np.maximum.accumulate(progress), 1]
    places = np.linspace(0, 2, KNOTS)
    return np.interp(places, times + levels, times), np.interp(places, times + levels, levels)


def _representatives(knots: Sequence[tuple[Array, Array]], count: int) -> list[int]:
    """One real curve from each cluster. Forecasts rescale time, so curves are clustered by shape."""
    if len(knots) <= count:
        return list(range(len(knots)))
    from sklearn.cluster import KMeans

    shapes = np.log([np.interp(np.arange(1, 10) / 10, levels, times) + 1e-3 for times, levels in knots])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # identical curves make fewer clusters, which is as good
        distances = KMeans(count, n_init=4, random_state=0).fit_transform(shapes)
    return sorted(set(distances.argmin(axis=0).tolist()))


def _library(knots: Sequence[tuple[Array, Array]], shortest: float, quantile: float) -> Library:
    times, levels = (
        np.concatenate([curve[i] * one for curve in knots]).round().astype(int).tolist()
        for i, one in enumerate((TIME_ONE, LEVEL_ONE))
    )
    exact = [1 << FACTOR_BITS] * BANDS
    return Library(NEAREST, round(quantile * ONE), KNOTS, max(1, round(shortest)), times, levels, exact, exact, exact)


def _errors(course: Course, library: Library) -> Iterator[tuple[int, float]]:
    """At each tenth of the index, the log of true remaining life over the forecast."""
    assert course.life
    trigger = Trigger(ONE // 10)
    for age, hi in zip(course.ages.tolist(), (np.clip(course.index, 0, 1) * ONE).round().astype(int).tolist()):
        if trigger.update(age, hi) == STEP:
            life = similarity.forecast(library, trigger.history.up_to(age, hi), trigger.since)
            if life:
                ratio = max(course.life - age, 1) / max(life.middle, 1)
                yield round(hi * (BANDS - 1) / ONE), float(np.clip(np.log(ratio), -_WIDEST, _WIDEST))


def _near(bands: Array, band: int) -> Array:
    """Weights for errors: mostly a band's own, and its neighbours'."""
    return np.asarray(np.exp(((bands - band) ** 2).min() - (bands - band) ** 2))


def _interval_factors(errors: Sequence[tuple[int, float]], units: int, level: float) -> Array:
    """For each band of progress, the factor by which remaining life may be off either way."""
    if units < 3 or len(errors) < 3:  # too few to measure: allow for a change of shape
        return np.asarray(1.5 * (1 + np.sqrt(10 / np.maximum(np.arange(BANDS), 0.5))) / 2)
    bands, logs = np.array(errors).T
    factors = []
    for band in range(BANDS):
        spread = np.sqrt(np.average(logs**2, weights=_near(bands, band)))
        factors.append(np.exp(stats.t.ppf((1 + level) / 2, units - 1) * max(spread, 0.02)))
    return np.minimum(factors, 100)


def _guards(errors: Sequence[tuple[int, float]], units: int, quantile: float) -> Array:
    """For each band, the factor that makes the forecast a tolerance bound on the remaining life.

    The quartile of five neighbours is late a third of the time. With this it is late at most `quantile` of the
    time, with a confidence that allows for how few units there were to measure on.
    """
    if units < 3 or len(errors) < 3:
        return np.ones(BANDS)
    bands, logs = np.array(errors).T
    reach = stats.nct.ppf(_CONFIDENCE, units - 1, stats.norm.isf(quantile) * np.sqrt(units)) / np.sqrt(units)
    means = np.array([np.average(logs, weights=_near(bands, band)) for band in range(BANDS)])
    spreads = np.sqrt([np.average((logs - means[band]) ** 2, weights=_near(bands, band)) for band in range(BANDS)])
    return np.asarray(np.exp(np.minimum(means - reach * spreads, 0)))


def with_library(
    bundle: Bundle, courses: Sequence[Course], settings: Forecasting, warn: Warn, guarded: bool = False
) -> Bundle:
    """Add the failed units' curves, clustered down to what the byte budget leaves room for.

    If `guarded`, a quantile below the median is made to hold as a share of late forecasts.
    """
    failed = [course for course in courses if course.life]
    knots = [_knots(course) for course in failed]
    shortest = min(course.life or 0 for course in failed)
    note = f"{len(failed):,} of {len(failed):,} failed units' curves"
    smallest = seal(bundle._replace(library=_library(knots[:1], shortest, 0.5), info=bundle.info | {"library": note}))
    needed = smallest.size + 4 * BANDS + 16  # the factors may need wider integers, and sections their padding
    if settings.max_bytes < needed:
        raise BoardlifeError(f"--max-bytes {settings.max_bytes} leaves no room for a curve: give {needed} or more")
    kept = _representatives(knots, 1 + (settings.max_bytes - needed) // _CURVE_BYTES)
    tested = np.unique(np.linspace(0, len(failed) - 1, _UNITS_LEFT_OUT).round().astype(int))

    def left_out_errors(quantile: float) -> list[tuple[int, float]]:
        libraries = ((unit, [knots[i] for i in kept if i != unit]) for unit in tested)
        return [
            e
            for unit, others in libraries
            if others
            for e in _errors(failed[unit], _library(others, shortest, quantile))
        ]

    if len(failed) < 3:
        warn(f"only {len(failed)} of the units failed: the intervals are assumed, not measured")
    factors = _interval_factors(left_out_errors(0.5), len(tested), settings.level)
    guarded = guarded and settings.quantile < 0.5
    guards = _guards(left_out_errors(settings.quantile), len(tested), settings.quantile) if guarded else np.ones(BANDS)
    low, high, middle = ((row * 2**FACTOR_BITS).round().astype(int).tolist() for row in (1 / factors, factors, guards))
    library = _library([knots[i] for i in kept], shortest, settings.quantile)._replace(
        low=low, high=high, middle=middle
    )
    note = f"{len(kept):,} of {len(failed):,} failed units' curves"
    return bundle._replace(library=library, info=bundle.info | {"library": note})


def with_prior(bundle: Bundle, courses: Sequence[Course], settings: Forecasting) -> Bundle:
    """Add what serves until there is evidence: the MTTF if given, else the units' own lives."""
    assert bundle.timing
    if settings.mttf:
        ticks = settings.mttf * bundle.timing.ticks_per_unit
        if not 100 <= ticks <= 2**56:
            raise BoardlifeError("--mttf is out of all proportion to the sampling period: check its unit")
        return bundle._replace(prior=priors.from_mttf(ticks, settings.level))
    failed = [course.life for course in courses if course.life]
    survived = [float(course.ages[-1]) for course in courses if course.life is None and course.ages[-1] > 0]
    return bundle._replace(prior=priors.from_lives(failed, survived, settings.quantile, settings.level))


def warn_of_unfailed(courses: Sequence[Course], where: str, warn: Warn) -> None:
    if unfailed := [course.name for course in courses if course.life is None]:
        warn(
            f"{where}: {len(unfailed)} of {len(courses)} units never reached the limit, "
            f"and are not in the library: {name_list(unfailed)}"
        )
    if stillborn := [course.name for course in courses if course.life == 0]:
        warn(f"{where}: left out, as already past the limit at age 0: {name_list(stillborn)}")
