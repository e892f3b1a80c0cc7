"""What each sensor reads when healthy, under the operating conditions: in separate regimes, or along a polynomial."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from sklearn.cluster import KMeans

from export.arrays import Array

MAX_REGIMES = 12
_TIGHT = 0.01  # the share of the conditions' variance that regimes may leave,
_KNEE = 5  # and how many times less that is than with one regime fewer
_EXACT = 1e-5  # below this share, more regimes would only split the jitter
_MIN_SPREAD = 0.3  # in one regime, of a sensor's spread in all
_FINEST = 2.0**-16  # of a sensor's span: the least spread that the board resolves


@dataclass(frozen=True)
class Regimes:
    """Standardises readings: (reading − healthy reading) / spread."""

    middle: Array  # of each condition
    reach: Array
    centres: Array  # of the regimes, in scaled conditions; one alone where the conditions are continuous
    terms: list[tuple[int, ...]]  # the conditions that each term of the polynomial multiplies, lowest degree first
    healthy: Array  # regimes and terms × sensors
    spreads: Array  # regimes × sensors

    def basis(self, conditions: Array) -> Array:
        """For each row: 1 for its regime and 0 for the others, and then the polynomial's terms."""
        scaled = (conditions - self.middle) / self.reach
        nearest = np.argmax(2 * scaled @ self.centres.T - (self.centres**2).sum(axis=1), axis=1)
        return np.column_stack([np.eye(len(self.centres))[nearest], *(scaled[:, t].prod(axis=1) for t in self.terms)])

    def standardise(self, readings: Array, conditions: Array) -> Array:
        """Gaps stay NaN."""
        basis = self.basis(conditions)
        return np.asarray((readings - basis @ self.healthy) / (basis[:, : len(self.centres)] @ self.spreads))

    def only(self, sensors: Array) -> Regimes:
        """For some of the sensors."""
        return replace(self, healthy=self.healthy[:, sensors], spreads=self.spreads[:, sensors])


def _centres(scaled: Array) -> Array:
    """Of the tight clusters that the conditions fall into; or one centre, if there are none."""
    rows = scaled[np.random.default_rng(0).permutation(len(scaled))[:2000]]
    total = before = float(((rows - rows.mean(axis=0)) ** 2).sum())
    centres = np.zeros((1, scaled.shape[1]))
    for count in range(2, min(MAX_REGIMES, len(np.unique(rows, axis=0))) + 1):
        if before <= _EXACT * total:
            break
        fit = KMeans(count, n_init=3, random_state=0).fit(rows)
        if fit.inertia_ < min(_TIGHT * total, before / _KNEE):
            centres = fit.cluster_centers_
        before = fit.inertia_
    return centres


def _terms(conditions: int) -> list[tuple[int, ...]]:
    degree = 3 if conditions <= 2 else 2 if conditions <= 5 else 1
    return [t for d in range(1, degree + 1) for t in combinations_with_replacement(range(conditions), d)]


def fit_regimes(readings: Array, conditions: Array, young: Array) -> Regimes:
    """Learn the healthy readings mostly from the rows that are `young`. Every condition varies, and has no gap."""
    low, high = conditions.min(axis=0), conditions.max(axis=0)
    middle, reach = (low + high) / 2, (high - low) / 2
    centres = _centres((conditions - middle) / reach)
    blank = Regimes(middle, reach, centres, _terms(len(middle)) if len(centres) == 1 else [], np.empty(0), np.empty(0))
    basis, weights, healthy, spreads = blank.basis(conditions), np.where(young, 1.0, 0.1), [], []
    for column in readings.T:
        known = ~np.isnan(column)
        own, values, weight = basis[known], column[known], weights[known]
        healthy.append(np.linalg.lstsq(own * weight[:, None], values * weight, rcond=1e-6)[0])
        squares, members = (values - own @ healthy[-1]) ** 2, own[:, : len(centres)]
        floor = max(_MIN_SPREAD * np.sqrt(squares.mean()), _FINEST * np.ptp(values))
        spreads.append(np.maximum(np.sqrt(squares @ members / np.maximum(members.sum(axis=0), 1)), floor))
    return replace(blank, healthy=np.array(healthy).T, spreads=np.array(spreads).T)
