"""Chooses the reference model: ARMAX or its free-run refinements, whichever is best on held-out data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from tqdm import tqdm

from export.arrays import Array
from export.train.thermal import armax, free_run
from export.train.thermal.reference import Reference, constant_reference
from export.train.thermal.series import ENOUGH_ROWS, Series

_SEARCH_ROWS, _STRETCHES = 32_000, 4
_FINEST_S = 0.5
POOR = 0.7  # of a constant's error
_WORTHWHILE = 0.97  # a larger model must cut the error by 3 %
_ARMAX_WORTHWHILE = 0.9  # more, since it is not fitted again to all the rows
_BLOCKS = 40
_FOSTER = {"3 lags": (3, False)}
_KNOTTED_FOSTER = {"3 lags, bent inputs": (3, True), "4 lags, bent inputs": (4, True)}
_ONE_STAGE = {"1 lag": (1, False)}  # all that a few rows can show
_CANCELLING = 1.5  # an input's gains, added without their signs, may come to this many times its steady gain


@dataclass(frozen=True)
class Identified:
    reference: Reference
    name: str
    errors: dict[str, float]  # each candidate's free-run MAE on the held-out rows, °C
    spread: float  # the MAE there of a constant
    held_out: str  # which rows those are


def _excerpt(series: Series) -> Series:
    """Few enough rows for a search: fast samples merged, then stretches from all through the logs."""
    size = int(min(np.ceil(len(series.dt) / _SEARCH_ROWS), _FINEST_S / series.period))
    if size > 1:
        begins = (np.arange(len(series.dt)) % size == 0) | series.restart
        starts = np.flatnonzero(begins | np.roll(series.restart, 1))
        ends = np.r_[starts[1:], len(begins)] - 1
        inputs = np.add.reduceat(series.inputs, starts) / (ends - starts + 1)[:, None]
        dt, restart = np.add.reduceat(series.dt, starts), series.restart[starts]
        temp, held_out = series.temp[ends], series.held_out[starts]
        series = replace(series, dt=dt, restart=restart, temp=temp, inputs=inputs, held_out=held_out)
    if len(series.dt) > _SEARCH_ROWS:
        series = series.rows(np.arange(len(series.dt)) % -(-len(series.dt) // _STRETCHES) < _SEARCH_ROWS // _STRETCHES)
    temp = series.temp.copy()  # a search by squared error must not see spikes
    measured = np.flatnonzero(~np.isnan(temp))
    off = abs(temp[measured] - ndimage.median_filter(temp[measured], 5, mode="mirror"))
    temp[measured[off > max(10.0, 3 * np.quantile(off, 0.95))]] = np.nan
    return replace(series, temp=temp)


def _extrapolates(reference: Reference, heating: bool) -> bool:
    steady = reference.gains.sum(axis=0)
    return bool((abs(reference.gains).sum(axis=0) <= _CANCELLING * (steady if heating else abs(steady))).all())


def _split(series: Series) -> tuple[Series, Array, str]:
    """What to fit, which rows to score, and those in words. The fitted part must have seen every load move."""
    early, loads = series.rows(~series.held_out), slice(0, series.loads)
    if (early.inputs[:, loads].std(axis=0) >= 0.3 * series.inputs[:, loads].std(axis=0)).all():
        return early, series.held_out, "the last 30 %"
    blocks = np.arange(len(series.dt)) * _BLOCKS // len(series.dt) % 4 == 2
    if np.isnan(series.temp[blocks]).all():
        return early, series.held_out, "the last 30 %"
    return replace(series, temp=np.where(blocks, np.nan, series.temp)), blocks, "every fourth block"


def identify(series: Series) -> Identified:
    """Candidates are fitted to part of each log, and scored on the rest. The winner is fitted again to all of it."""
    early, held_out, words = _split(series)
    scored = held_out & ~np.isnan(series.temp)
    settled = scored & (series.since_restart >= 0.2 * np.median(series.since_restart[scored]))
    spread = float(abs(series.temp[settled] - np.nanmean(early.temp)).mean())
    if not series.inputs.shape[1]:
        return Identified(constant_reference(series), "constant", {"constant": spread}, spread, words)
    forms = _ONE_STAGE if len(series.dt) < ENOUGH_ROWS else _FOSTER | (_KNOTTED_FOSTER if series.loads else {})
    few = _excerpt(early)
    linear = armax.identify(few)
    hint = linear.reference.taus if linear else None
    candidates = {}
    for name, (stages, with_knots) in tqdm(forms.items(), "fitting", leave=False, disable=None):
        candidates[name] = free_run.fit_gains(early, free_run.search(few, stages, with_knots, hint))
    if linear and _extrapolates(linear.reference, series.heating):
        candidates["ARMAX [{},{},{}]".format(*linear.orders)] = linear.reference
    errors = {name: float(abs(model.run(series) - series.temp)[settled].mean()) for name, model in candidates.items()}
    best = next(iter(errors))
    for name, error in errors.items():
        if error < (_WORTHWHILE if name in forms else _ARMAX_WORTHWHILE) * errors[best]:
            best = name
    if errors[best] > POOR * spread:  # the fitted part taught nothing, so the ranking means nothing
        best = next(iter(forms))
    reference = candidates[best]
    if best in forms:  # an ARMAX model's free run is too delicate to deploy a fit that was not scored
        reference = free_run.fit_gains(series, free_run.search(_excerpt(series), *forms[best], hint))
    return Identified(reference, best, errors, spread, words)
