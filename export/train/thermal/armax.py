"""ARMAX identification with the order search of Djedidi et al. (2021, section 5), as parallel sections."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from export.arrays import Array
from export.train.thermal.reference import Reference, linear_shaping
from export.train.thermal.series import Series

ORDERS = range(2, 10)
_DEPTH = ORDERS[-1]
_LONG = 2 * _DEPTH  # the order of the ARX model whose residuals stand for the innovations
_AS_GOOD = 1.01

Orders = tuple[int, int, int]  # na, nb, nc


@dataclass(frozen=True)
class Armax:
    orders: Orders
    reference: Reference


def _past(values: Array, first: int, last: int) -> Array:
    """Rows of values[k − first] … values[k − last], with zeros before the start."""
    return np.asarray(sliding_window_view(np.r_[np.zeros(last), values], last + 1)[:, ::-1][:, first:])


def _regular(series: Series, signals: Array) -> tuple[Array, Array]:
    """The signals on an even grid, and which rows have a real past and a measured present."""
    age, period, pieces, usable = np.cumsum(series.dt), series.period, [], []
    for rows in np.split(np.arange(len(age)), np.flatnonzero(series.restart)[1:]):
        measured = rows[~np.isnan(signals[rows, 0])]
        if len(measured) > 1:
            grid = age[rows[0]] + period * np.arange(min((age[rows[-1]] - age[rows[0]]) // period + 1, 4 * len(rows)))
            columns = [np.interp(grid, age[measured], signals[measured, 0])]
            pieces.append(np.column_stack(columns + [np.interp(grid, age[rows], u[rows]) for u in signals.T[1:]]))
            wait = age[measured][np.searchsorted(age[measured], grid).clip(max=len(measured) - 1)] - grid
            usable.append((np.arange(len(grid)) >= _LONG + _DEPTH) & (abs(wait) <= 2 * period))
    return (np.vstack(pieces), np.concatenate(usable)) if pieces else (signals[:0], np.zeros(0, bool))


def _solve(gram: Array, columns: list[int]) -> Array:
    """Least squares for the Gram matrix's last column."""
    block = gram[np.ix_(columns, columns)]
    return np.asarray(np.linalg.solve(block + 1e-9 * gram[0, 0] * np.eye(len(columns)), gram[columns, -1]))


def _regressors(y: Array, inputs: Array, fitted: Array) -> Array:
    """Every term up to the highest order, then the target, by Hannan and Rissanen's two stages."""
    ones = np.ones((len(y), 1))
    long = np.hstack([ones, _past(y, 1, _LONG), *(_past(u, 0, _DEPTH - 1) for u in inputs.T), y[:, None]])
    innovations = y - long[:, :-1] @ _solve(long[fitted].T @ long[fitted], list(range(long.shape[1] - 1)))
    return np.hstack([long[:, : 1 + _DEPTH], _past(innovations, 1, _DEPTH), long[:, 1 + _LONG :]])


def _columns(orders: Orders, inputs: int) -> list[int]:
    na, nb, nc = orders
    exogenous = (1 + (2 + i) * _DEPTH + k for i in range(inputs) for k in range(nb))
    return [*range(1 + na), *exogenous, *range(1 + _DEPTH, 1 + _DEPTH + nc)]


def _sections(weights: Array, orders: Orders, inputs: int, period: float) -> tuple[Array, Array, float] | None:
    """Partial fractions of B/A: time constants, gains and offset; None if it is not stable.

    Heat does not ring. A complex or negative pole keeps its steady gain and its decay, and loses its ringing.
    """
    na, nb, _ = orders
    a = np.r_[1, -weights[1 : 1 + na]]
    if abs(np.roots(a)).max() >= 1 - 1e-7:
        return None
    sections: dict[float, Array] = {}
    for i, b in enumerate(weights[1 + na : 1 + na + inputs * nb].reshape(inputs, nb)):
        residues, poles, direct = signal.residuez(b, a, tol=1e-12)
        for gain, pole in [*zip(residues / (1 - poles), poles), (np.sum(direct), 0j)]:
            decay = float(f"{abs(pole):.10g}") if pole.real > 0.02 else 0.02
            sections.setdefault(decay, np.zeros(inputs))[i] += np.real(gain)
    decays = sorted(sections)
    return -period / np.log(decays), np.array([sections[d] for d in decays]), float(weights[0] / a.sum())


def identify(series: Series) -> Armax | None:
    """The lowest stable orders that predict the series' last 30 % as well as any; None if there are none."""
    shaping, loads = linear_shaping(series), series.loads
    if not loads:
        return None
    features = shaping.apply(series.inputs)
    rise = series.temp - (features[:, -1] if series.has_ambient else 0)  # the chip follows its room one for one
    mean = float(np.nanmean(rise))
    signals, usable = _regular(series, np.column_stack([rise - mean, features[:, :loads]]))
    if usable.sum() < 3 * _DEPTH * (2 + loads):
        return None
    fitted = usable & (np.cumsum(usable) <= 0.7 * usable.sum())
    terms = _regressors(signals[:, 0], signals[:, 1:], fitted)
    fit, check = (terms[rows].T @ terms[rows] for rows in (fitted, usable & ~fitted))
    errors = {}
    for orders in itertools.product(ORDERS, ORDERS, ORDERS):
        columns = _columns(orders, loads)
        vector = np.append(_solve(fit, columns), -1)
        errors[orders] = max(0.0, vector @ check[np.ix_([*columns, -1], [*columns, -1])] @ vector)
    enough = _AS_GOOD * min(errors.values())
    for orders in sorted(errors, key=lambda orders: (max(errors[orders], enough), sum(orders))):
        if found := _sections(_solve(fit + check, _columns(orders, loads)), orders, loads, series.period):
            taus, gains, offset = found
            if series.has_ambient:
                gains = np.column_stack([gains, np.arange(len(taus)) == 0])
            return Armax(orders, Reference(shaping, taus, gains, taus < 3 * series.period, mean + offset))
    return None
