"""Tunes a Gaussian process's kernel by its marginal likelihood (Rasmussen and Williams 2006, equations 5.8 and 5.9).

scikit-learn does the same, but holds a rows × rows matrix of derivatives for every input, and is several times slower.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import distance

from export.arrays import Array


class Kernel(NamedTuple):
    """A Gaussian kernel with a length scale for each input, plus white noise. `signal` and `noise` are variances."""

    signal: float
    lengths: Array
    noise: float

    @classmethod
    def from_logs(cls, logs: Array) -> Kernel:
        """The inverse of `logs`."""
        values = np.exp(logs)
        return cls(float(values[0]), values[1:-1], float(values[-1]))

    def logs(self) -> Array:
        """The logarithms of its parameters, as one vector."""
        return np.asarray(np.log(np.r_[self.signal, self.lengths, self.noise]))

    def noiseless(self, x: Array) -> Array:
        """The covariance of these rows' values, without the noise."""
        points = x / self.lengths
        return np.asarray(self.signal * np.exp(distance.cdist(points, points, "sqeuclidean") / -2))


def loss(logs: Array, x: Array, y: Array, extra_noise: Array) -> tuple[float, Array]:
    """The negative logarithm of the marginal likelihood, and its gradient."""
    kernel = Kernel.from_logs(logs)
    noiseless, points = kernel.noiseless(x), x / kernel.lengths
    root = linalg.cholesky(noiseless + np.diag(kernel.noise + extra_noise), lower=True, check_finite=False)
    weights = linalg.cho_solve((root, True), y, check_finite=False)
    lower = linalg.lapack.dpotri(root, lower=True)[0]  # of the covariance's inverse
    by_covariance = (lower + np.tril(lower, -1).T - np.outer(weights, weights)) / 2
    by_pair = by_covariance * noiseless
    # The sum over pairs of by_pair × (a − b)², for each input, without forming the differences.
    by_lengths = 2 * (by_pair.sum(axis=1) @ points**2 - (points * (by_pair @ points)).sum(axis=0))
    value = (y @ weights + len(y) * np.log(2 * np.pi)) / 2 + np.log(np.diag(root)).sum()
    return float(value), np.r_[by_pair.sum(), by_lengths, kernel.noise * np.trace(by_covariance)]


def tune(start: Kernel, least: Kernel, most: Kernel, x: Array, y: Array, extra_noise: Array) -> Kernel:
    """The likeliest kernel within the limits. `extra_noise` is a variance for each row."""
    bounds = optimize.Bounds(least.logs(), most.logs())
    found = optimize.minimize(loss, start.logs(), (x, y, extra_noise), "L-BFGS-B", jac=True, bounds=bounds)
    return Kernel.from_logs(found.x)
