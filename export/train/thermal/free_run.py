"""Fits a Foster RC network by their free-run error.

Time constants and knots are searched; the gains, and the unknown state at each restart, follow
from them by least squares (variable projection). An input's gains all have one sign, as in a
Foster RC network, so that stages cannot cancel in training and part beyond it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from edge.learn import rules
from export.arrays import Array, robust_deviation
from export.train.thermal.reference import Reference, Shaping, linear_shaping, rc_filter
from export.train.thermal.series import Series

_STATE_RIDGE = 1e-3
_SLOPE_PULL = 0.03
_SLOWEST_S = 3600.0


@dataclass(frozen=True)
class Structure:
    """What the search finds."""

    taus: Array
    shaping: Shaping


def nonnegative(gram: Array, moments: Array) -> Array:
    """Least squares with no negative weight, from the normal equations."""
    root = linalg.cholesky(gram + 1e-10 * (np.trace(gram) + 1) * np.eye(len(gram)))
    return np.asarray(
        optimize.nnls(root, linalg.solve_triangular(root, moments, trans="T"), maxiter=100 * len(gram))[0]
    )


def _weights(gram: Array, owners: Array, heating: bool) -> Array:
    """The offset, then the gains. The Gram matrix ends with the temperature; `owners` names each gain's input."""
    centred = gram[1:, 1:] - np.outer(gram[1:, 0], gram[0, 1:]) / gram[0, 0]
    square, moments, signs = centred[:-1, :-1], centred[:-1, -1], np.ones(len(owners))
    if not heating:
        steady = np.bincount(owners, np.linalg.lstsq(square, moments, rcond=None)[0])
        signs[steady[owners] < 0] = -1
    gains = signs * nonnegative(square * np.outer(signs, signs), moments * signs)
    return np.asarray(np.r_[(gram[0, -1] - gram[0, 1:-1] @ gains) / gram[0, 0], gains])


def _solve(series: Series, structure: Structure) -> tuple[Reference, Array]:
    """The best gains for a structure, and the residuals: the measured rows', then the penalties."""
    taus, features = np.sort(structure.taus), structure.shaping.apply(series.inputs)
    loads, measured = series.loads, ~np.isnan(series.temp)
    # Each stage: its time constant, its inputs, and whether it restarts at its drive.
    stages = [(tau, slice(0, loads), tau < 3 * series.period) for tau in taus if loads]
    room_taus = np.r_[taus[0], taus[1:][-2:]]
    stages += [(tau, slice(loads, None), True) for tau in room_taus if series.has_ambient]
    filtered = [rc_filter(series, features[:, inputs], tau, follow) for tau, inputs, follow in stages]
    terms = np.column_stack([np.ones(len(features)), *filtered, np.nan_to_num(series.temp)]) * measured[:, None]
    decays = np.exp(-series.since_restart[:, None] / taus) * measured[:, None]

    starts, count, width = np.flatnonzero(series.restart), measured.sum(), terms.shape[1]
    own, cross = (
        np.stack([np.add.reduceat(decay[:, None] * other, starts) for decay in decays.T], axis=1)
        for other in (decays, terms)
    )
    states = np.linalg.solve(own + _STATE_RIDGE * np.eye(len(taus)), cross)
    penalties = np.sqrt(rules.RIDGE * count) * np.eye(width)[1:-1]
    if series.has_ambient:
        room_and_temp = np.arange(width) >= width - 1 - len(room_taus)
        penalties = np.vstack([penalties, np.sqrt(rules.AMBIENT_PULL * count) * room_and_temp])
    gram = terms.T @ terms + penalties.T @ penalties - np.einsum("skp,skq->pq", cross, states)
    owners = np.concatenate([np.arange(features.shape[1])[inputs] for _, inputs, _ in stages])
    weights = np.append(_weights(gram, owners, series.heating), -1)
    residuals = terms @ weights - (decays * (states @ weights)[np.cumsum(series.restart) - 1]).sum(axis=1)

    gains, at = np.zeros((len(stages), features.shape[1])), 1
    for row, (_, inputs, _), block in zip(gains, stages, filtered):
        row[inputs] = weights[at : at + block.shape[1]]
        at += block.shape[1]
    all_taus, follows = (np.array([stage[i] for stage in stages]) for i in (0, 2))
    used = gains.any(axis=1) if gains.any() else np.arange(len(gains)) == 0
    reference = Reference(structure.shaping, all_taus[used], gains[used], follows[used], float(weights[0]))
    return reference, np.r_[residuals[measured], penalties @ weights]


def fit_gains(series: Series, structure: Structure) -> Reference:
    """Readings far off any thermal response, such as a sensor's stray zeros, are left out."""
    measured = np.flatnonzero(~np.isnan(series.temp))
    reference, residuals = _solve(series, structure)
    errors = residuals[: len(measured)]
    stray = abs(errors) > max(rules.STRAY_C, rules.STRAY_DEVIATIONS * robust_deviation(errors))
    if not stray.any() or stray.mean() > rules.MOST_STRAY:
        return reference
    temp = series.temp.copy()
    temp[measured[stray]] = np.nan
    return _solve(replace(series, temp=temp), structure)[0]


def search(series: Series, stages: int, with_knots: bool, hint: Array | None) -> Structure:
    """`hint` holds another model's time constants, tried as a start beside the usual ones."""
    linear, period = linear_shaping(series), series.period
    z = linear.apply(series.inputs)
    knotted = [i for i in range(series.loads) if with_knots and len(np.unique(z[:, i])) > 2]
    low, span = z.min(axis=0)[knotted], np.ptp(z, axis=0)[knotted]

    def unpack(point: Array) -> Structure:
        knots, slope_changes = np.zeros((2, z.shape[1]))
        places, slope_changes[knotted] = point[stages:].reshape(2, -1)
        knots[knotted] = low + places * span
        means = (slope_changes * np.maximum(z - knots, 0)).mean(axis=0)
        return Structure(np.exp(point[:stages]), replace(linear, knots=knots, slope_changes=slope_changes, means=means))

    def residuals(point: Array) -> Array:
        slope_changes = point[stages + len(knotted) :]
        return np.asarray(np.r_[_solve(series, unpack(point))[1], _SLOPE_PULL * np.sqrt(len(z)) * slope_changes])

    def point(log_taus: Array | list[float], place: float, slope_change: float) -> Array:
        return np.asarray(np.r_[log_taus, [place] * len(knotted), [slope_change] * len(knotted)])

    # A log cannot show a time constant much beyond a third of its length.
    fastest = period / 5
    slowest = max(min(0.4 * series.since_restart.max(), _SLOWEST_S), 4 * period)
    ends = [(max(3.0, period / 2), max(500.0, 2 * period))] + ([] if hint is None else [(hint.min(), hint.max())])
    bounds = point([np.log(fastest)] * stages, 0.1, -0.9), point([np.log(slowest)] * stages, 0.9, 3.0)
    results = []
    for fast, slow in ends[: 1 if knotted else 2]:
        slow = np.clip(slow, 10 * fastest, 0.8 * slowest)
        start = point(np.log(np.geomspace(np.clip(fast, 1.2 * fastest, slow / 6), slow, stages)), 0.4, 0.0)
        results.append(optimize.least_squares(residuals, start, bounds=bounds, ftol=1e-4, xtol=1e-4, max_nfev=30))
    return unpack(min(results, key=lambda result: result.cost).x)
