"""From standardised readings to the network's inputs, in floating point. `program` does the same on the board."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from export.arrays import Array
from export.datasets.units import Unit
from export.train.sensors.regimes import Regimes

_INDICES = 4
_START = 0.2  # of the median life
_TIME_CONSTANTS = np.array([0.02, 0.04, 0.08, 0.16, 0.32])  # likewise
_RIDGE = 0.01


@dataclass(frozen=True)
class Features:
    """A few linear indices: their exponential means less the unit's own start, that start, and the age."""

    regimes: Regimes
    substitutes: Array  # each sensor as a weighted sum of the others
    projection: Array  # sensors × indices
    start: float  # a reading's weight in the unit's start falls from 1 to 0 over this time
    time_constants: Array
    longest: float  # the age beyond which training knows nothing

    def of(self, unit: Unit) -> Array:
        """A row for each of the unit's."""
        scores = _fill(self.regimes.standardise(unit.readings, unit.conditions), self.substitutes)
        indices, watched = scores @ self.projection, unit.ages - unit.ages[0]
        starts = _starts(indices, watched, self.start)
        means = [_exponential_mean(indices - starts, watched, tau) for tau in self.time_constants]
        return np.column_stack([*means, starts, np.maximum(1 - watched / self.longest, 0)])


def _fill(scores: Array, substitutes: Array) -> Array:
    """Fill each gap with what the other sensors imply."""
    gaps, filled = np.isnan(scores), np.nan_to_num(scores)
    rows = np.flatnonzero(gaps.any(axis=1))
    for pattern in np.unique(gaps[rows], axis=0):
        own = rows[(gaps[rows] == pattern).all(axis=1)]
        if 2 * pattern.sum() <= len(pattern):
            among = np.eye(pattern.sum()) - substitutes[np.ix_(pattern, pattern)]
            filled[np.ix_(own, pattern)] = np.linalg.solve(among, substitutes[pattern] @ filled[own].T).T
    for row in rows[(2 * gaps[rows].sum(axis=1) > gaps.shape[1]) & (rows > 0)]:  # too few are left to imply anything
        filled[row, gaps[row]] = filled[row - 1, gaps[row]]
    return np.asarray(filled)


def _starts(values: Array, watched: Array, span: float) -> Array:
    weights = np.maximum(1 - watched / span, 0)[:, None]
    return np.asarray(np.cumsum(weights * values, axis=0) / np.cumsum(weights, axis=0))


def _exponential_mean(values: Array, times: Array, time_constant: float) -> Array:
    """The recursion y = g × value + (1 − g) × last y, from 0, solved as a banded system since g varies."""
    gains = -np.expm1(-np.diff(times, prepend=times[0]) / time_constant)
    bands = np.array([np.ones(len(gains)), np.append(gains[1:] - 1, 0)])
    return np.asarray(linalg.solve_banded((1, 0), bands, gains[:, None] * values))


def _substitutes(scores: Array) -> Array:
    precision = np.linalg.inv(scores.T @ scores / len(scores) + _RIDGE * np.eye(scores.shape[1]))
    return np.asarray(np.eye(len(precision)) - precision / np.diag(precision)[:, None])


def fit_features(units: Sequence[Unit], regimes: Regimes) -> Features:
    """The indices are the directions in which units move farthest from their starts, for the noise between rows.

    That is slow feature analysis.
    """
    life = float(np.median([unit.end for unit in units if unit.failed]))
    scores = [regimes.standardise(unit.readings, unit.conditions) for unit in units]
    substitutes = _substitutes(np.nan_to_num(np.vstack(scores)))
    scores = [_fill(own, substitutes) for own in scores]
    changes = np.vstack([own - _starts(own, u.ages - u.ages[0], _START * life) for u, own in zip(units, scores)])
    steps = np.vstack([np.diff(own, axis=0) for own in scores])
    noise = steps.T @ steps / len(steps)
    noise += 1e-5 * np.mean(changes**2) * np.eye(len(noise))
    projection = linalg.eigh(changes.T @ changes / len(changes), noise)[1][:, ::-1][:, :_INDICES]
    projection = projection / np.sqrt(np.mean((np.vstack(scores) @ projection) ** 2, axis=0) + 1e-12)
    longest = max(float(np.ptp(unit.ages)) for unit in units)
    return Features(regimes, substitutes, projection, _START * life, _TIME_CONSTANTS * life, longest)
