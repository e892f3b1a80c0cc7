"""Acceleration from degradation curves: the time scale at each stress that lays the curves on one another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from edge.bundle.stress import Acceleration, StressLaw
from edge.learn.seal import seal
from export.arrays import Array
from export.datasets.curves import Curve, CurveTable
from export.life.stress import LAWS
from export.train.curves.index import Start, Threshold, as_indices
from export.train.curves.loading import Loading
from export.train.curves.monitor import train_curves
from export.train.settings import Forecasting, Trained
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import format_age

_LEVELS = np.arange(1, 41) / 20  # of the index. Those past the limit join harsh tests to mild ones
_MAX_ROUNDS, _REWEIGHTINGS = 20, 3
_MAX_LOG_FACTOR = 18.0
_TESTED_LEVELS = 33  # of each stress, that a bundle keeps at most

Bounded = tuple[float, float, float]  # an estimate, and its lower and upper bounds


@dataclass(frozen=True)
class StressFit:
    """A slope for each stress, on its law's term. Bounds are two-sided, at `level`."""

    loading: Loading
    slopes: Array
    covariance: Array
    centre: Array  # the units' mean terms
    degrees: int  # of freedom
    level: float
    life: Bounded | None  # the median at use; None where no unit reached the limit

    @property
    def deviate(self) -> float:
        """Student's, at the level."""
        return float(special.stdtrit(self.degrees, (1 + self.level) / 2))

    def parameters(self) -> list[Bounded]:
        """Each stress's activation energy, exponent or coefficient."""
        reaches = self.deviate * np.sqrt(np.diag(self.covariance))
        return [(slope, slope - reach, slope + reach) for slope, reach in zip(self.slopes.tolist(), reaches.tolist())]


def _terms(loading: Loading, readings: Array, where: str) -> Array:
    return np.column_stack([stress.term(own, where) for stress, own in zip(loading.stresses, readings.T)])


def _beyond_use(loading: Loading, curve: Curve, where: str) -> Array:
    """Readings × stresses: each term less its value at use."""
    return np.asarray(_terms(loading, loading.at(curve), where) - _terms(loading, loading.use[None], "--use"))


def _gains(curve: Curve, terms: Array, slopes: Array) -> Array:
    """The equivalent age that each reading adds. As on the board, its stress stands for the time before it."""
    return np.asarray(np.diff(curve.ages, prepend=0) * np.exp(np.clip(-terms @ slopes, -50, 50)))


def _log_times(ages: Array, index: Array) -> Array:
    """To each of the levels; NaN for one that was not passed between two readings after age 0."""
    ages, rising = ages[ages > 0], optimize.isotonic_regression(index[ages > 0]).x
    levels, steps = np.unique(rising, return_inverse=True)
    middles = np.bincount(steps, np.log(ages)) / np.bincount(steps)
    return np.asarray(np.interp(_LEVELS, levels, middles, left=np.nan, right=np.nan))


def _superpose(logs: Array) -> tuple[Array, Array] | None:
    """Split units × levels of log time into a scale for each unit and one master curve; None if they do not overlap.

    A level weighs as the square of the master curve's rise there, since a flat stretch says little about time.
    """
    seen, values, rise = np.isfinite(logs), np.nan_to_num(logs), np.ones(logs.shape[1])
    for _ in range(_REWEIGHTINGS):
        weights = seen * rise**2
        shares = weights / weights.sum(axis=1, keepdims=True)
        normal = np.diag(weights.sum(axis=0)) - weights.T @ shares
        centred = values - (shares * values).sum(axis=1, keepdims=True)
        master, _, rank, _ = np.linalg.lstsq(normal, (weights * centred).sum(axis=0), 1e-11)
        if rank < len(master) - 1 or not rank:
            return None
        steps = np.abs(np.gradient(master))
        rise = 1 / np.maximum(steps, np.median(steps) / 2 + 1e-9)
    return (shares * (values - master)).sum(axis=1), master


def fit_acceleration(indices: Sequence[Curve], loading: Loading, level: float, where: str) -> StressFit:
    """Fit the laws to curves that are an index. A unit that never fails counts as far as it went.

    Each unit's time scale is regressed on its mean stress, so the bounds come from the scatter between units (the two
    stages of Lu and Meeker 1993). Raises BoardlifeError where the curves do not show each stress's effect.
    """
    names = " and ".join(stress.column.name for stress in loading.stresses)
    terms, slopes = [_beyond_use(loading, curve, where) for curve in indices], np.zeros(len(loading.stresses))
    for _ in range(_MAX_ROUNDS):  # where a stress varies within a unit, its mean depends on the slopes
        gains = [_gains(curve, own, slopes) for curve, own in zip(indices, terms)]
        logs = np.array([_log_times(own.cumsum(), curve.values) for curve, own in zip(indices, gains)])
        used, passed = np.isfinite(logs).any(axis=1), np.isfinite(logs).any(axis=0)
        means = np.array([np.average(own, axis=0, weights=gain) for own, gain in zip(terms, gains)])[used]
        degrees = len(means) - len(slopes) - 1
        centred = means - means.mean(axis=0) if degrees > 0 else means
        if degrees < 1 or np.linalg.matrix_rank(centred / (np.abs(means).max(axis=0) + 1e-300), 1e-6) < len(slopes):
            raise BoardlifeError(
                f"{where}: the curves do not show the effect of {names}: it takes {len(slopes) + 2} or more units "
                "that degrade, at two levels of each stress, varied apart"
            )
        if (superposed := _superpose(logs[used][:, passed])) is None:
            raise BoardlifeError(
                f"{where}: the curves at different {names} have no stretch of degradation in common: "
                "read the harsh tests sooner, or run the mild ones longer"
            )
        scales, master = superposed
        inverse = np.linalg.inv(centred.T @ centred)
        change = inverse @ centred.T @ scales
        slopes = slopes + change
        if np.abs(centred @ change).max() < 1e-4:
            break
    if max(np.abs(own @ slopes).max() for own in terms) > _MAX_LOG_FACTOR:
        raise BoardlifeError(f"{where}: the tests would age over 10⁷ times faster or slower than --use: check its unit")
    variance = float(np.sum((scales - scales.mean() - centred @ change) ** 2)) / degrees
    centre = means.mean(axis=0)
    fit = StressFit(
        loading, slopes, variance * inverse, centre + _terms(loading, loading.use[None], "")[0], degrees, level, None
    )
    if not passed[_LEVELS == 1].any():
        return fit
    log_life = scales.mean() - centre @ change + master[_LEVELS[passed] == 1][0]
    reach = fit.deviate * np.sqrt(variance / len(means) + centre @ fit.covariance @ centre)
    middle, low, high = np.exp(np.minimum(log_life + np.array([0, -reach, reach]), 700)).tolist()
    return replace(fit, life=(middle, low, high))


def at_use(table: CurveTable, fit: StressFit) -> CurveTable:
    """The same curves, against equivalent age at use."""
    gains = (_gains(curve, _beyond_use(fit.loading, curve, table.name), fit.slopes) for curve in table.curves)
    return replace(table, curves=[replace(curve, ages=own.cumsum()) for curve, own in zip(table.curves, gains)])


def _notes(fit: StressFit, unit: str) -> dict[str, str]:
    notes, bounds, stresses = {}, f"{100 * fit.level:g} %", fit.loading.stresses
    for stress, (value, low, high) in zip(stresses, fit.parameters()):
        name, ev = LAWS[stress.law].replace("_", " "), " eV" * (stress.law == "arrhenius")
        notes[f"stress {stress.column.name}"] = (
            f"{stress.law}, {name} {value:.3g}{ev} ({bounds}: {low:.3g} to {high:.3g})"
        )
    use = ", ".join(f"{stress.column.name} {level:g}" for stress, level in zip(stresses, fit.loading.use))
    notes["life at use"] = f"unknown at {use}: no unit was seen to pass the limit"
    if fit.life:
        middle, earliest, latest = (format_age(age, unit) for age in fit.life)
        notes["life at use"] = f"a median of {middle} at {use} ({bounds}: {earliest} to {latest})"
    return notes


def with_acceleration(trained: Trained, table: CurveTable, fit: StressFit) -> Trained:
    """Make a monitor that was trained on `at_use(table, fit)` follow its stresses, and seal it."""
    bundle, loading, spec = trained.bundle, fit.loading, trained.bundle.spec
    assert spec
    tested = np.vstack([loading.at(curve) for curve in table.curves])
    covariance = fit.covariance * (fit.deviate / spec.z) ** 2  # the board has only the normal deviate
    laws = []
    for i, stress in enumerate(loading.stresses):
        gain, offset = stress.celsius if stress.law == "arrhenius" else (1.0, 0.0)
        levels = tuple(np.unique(np.quantile(tested[:, i], np.linspace(0, 1, _TESTED_LEVELS), method="nearest")))
        name, unit, row = stress.column.name, stress.column.unit, tuple(covariance[i])
        numbers = gain, offset, fit.slopes[i], loading.use[i], fit.centre[i]
        laws.append(StressLaw(name, unit, stress.law, *numbers, row, levels))
    life = fit.life[0] if fit.life else max(curve.ages[-1] for curve in at_use(table, fit).curves)
    period = np.median(np.concatenate([np.diff(np.unique(curve.ages)) for curve in table.curves]))
    bundle = bundle._replace(
        spec=spec._replace(period=min(max(round(period * spec.ticks_per_unit), 1), 2**31 - 1)),
        acceleration=Acceleration(max(life * spec.ticks_per_unit, 1.0), tuple(laws)),
        info=bundle.info | _notes(fit, spec.unit or spec.column),
    )
    return replace(trained, bundle=seal(bundle))


def train_under_stress(
    table: CurveTable, loading: Loading, threshold: Threshold, start: Start, settings: Forecasting, warn: Warn
) -> tuple[Trained, StressFit]:
    """As `train_curves`, on equivalent age at use; and the fit of the acceleration."""
    fit = fit_acceleration(as_indices(table, threshold, start)[2], loading, settings.level, table.name)
    for stress, (_, low, high) in zip(loading.stresses, fit.parameters()):
        if low <= 0 <= high:
            warn(f"{table.name}: the effect of {stress.column.name} cannot be told from the scatter between units")
    return with_acceleration(train_curves(at_use(table, fit), threshold, start, settings, warn), table, fit), fit
