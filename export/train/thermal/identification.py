"""Chooses the reference model: ARMAX or its free-run refinements, whichever is best on held-out data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from tqdm import tqdm

from export.train.thermal import armax, free_run
from export.train.thermal.logs import Series
from export.train.thermal.reference import Reference

_SEARCH_ROWS, _STRETCHES = 32_000, 4
_FINEST_S = 0.5
POOR = 0.7  # of a constant's error
_WORTHWHILE = 0.97  # a larger model must cut the error by 3 %
_REFINEMENTS = {"3 lags": (3, False), "3 lags, bent inputs": (3, True), "4 lags, bent inputs": (4, True)}


@dataclass(frozen=True)
class Identified:
    reference: Reference
    name: str
    errors: dict[str, float]  # each candidate's free-run MAE on the held-out rows, °C
    spread: float  # the MAE there of a constant


def _excerpt(series: Series) -> Series:
    """Few enough rows for a search: fast samples merged, then stretches from all through the logs."""
    size = int(min(np.ceil(len(series.dt) / _SEARCH_ROWS), _FINEST_S / series.period))
    if size > 1:
        begins = (np.arange(len(series.dt)) % size == 0) | series.restart
        starts = np.flatnonzero(begins | np.roll(series.restart, 1))
        ends = np.r_[starts[1:], len(begins)] - 1
        inputs = np.add.reduceat(series.inputs, starts) / (ends - starts + 1)[:, None]
        dt, restart = np.add.reduceat(series.dt, starts), series.restart[starts]
        series = Series(dt, restart, series.temp[ends], inputs, series.held_out[starts], series.has_ambient)
    if len(series.dt) > _SEARCH_ROWS:
        series = series.rows(np.arange(len(series.dt)) % -(-len(series.dt) // _STRETCHES) < _SEARCH_ROWS // _STRETCHES)
    temp = series.temp.copy()  # a search by squared error must not see spikes
    measured = np.flatnonzero(~np.isnan(temp))
    off = abs(temp[measured] - ndimage.median_filter(temp[measured], 5, mode="mirror"))
    temp[measured[off > max(10.0, 3 * np.quantile(off, 0.95))]] = np.nan
    return replace(series, temp=temp)


def identify(series: Series) -> Identified:
    """Candidates are fitted to the first 70 % of each log. The winner is then fitted again to all of it."""
    early = series.rows(~series.held_out)
    few = _excerpt(early)
    scored = series.held_out & ~np.isnan(series.temp)
    settled = scored & (series.since_restart >= 0.2 * np.median(series.since_restart[scored]))
    linear = armax.identify(few)
    hint = linear.reference.taus if linear else None
    candidates = {}
    for name, (sections, bent) in tqdm(_REFINEMENTS.items(), "fitting", leave=False, disable=None):
        candidates[name] = free_run.fit_gains(early, free_run.search(few, sections, bent, hint))
    if linear:
        candidates["ARMAX [{},{},{}]".format(*linear.orders)] = linear.reference
    errors = {name: float(abs(model.run(series) - series.temp)[settled].mean()) for name, model in candidates.items()}
    best = next(iter(errors))
    for name, error in errors.items():
        if error < (_WORTHWHILE if name in _REFINEMENTS else 1) * errors[best]:
            best = name
    spread = float(abs(series.temp[settled] - np.nanmean(early.temp)).mean())
    if errors[best] > POOR * spread:  # the first 70 % taught nothing, so the ranking means nothing
        best = next(iter(_REFINEMENTS))
    reference = candidates[best]
    if best in _REFINEMENTS:  # an ARMAX model's free run is too delicate to deploy a fit that was not scored
        reference = free_run.fit_gains(series, free_run.search(_excerpt(series), *_REFINEMENTS[best], hint))
    return Identified(reference, best, errors, spread)
