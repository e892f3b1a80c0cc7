"""Tunes a Gaussian process's kernel by its marginal likelihood (Rasmussen and Williams 2006, equations 5.8 and 5.9).

scikit-learn does the same, but holds a rows × rows matrix of derivatives for every input, and is several times slower.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from export.arrays import Array
from export.train.regressors.regressor import rbf_kernel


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
        covariance = rbf_kernel(points, points, 0.5)
        covariance *= self.signal
        return covariance


def loss(logs: Array, x: Array, y: Array, extra_noise: Array) -> tuple[float, Array]:
    """The negative logarithm of the marginal likelihood, and its gradient. One matrix is reused for every step."""
    kernel, diagonal = Kernel.from_logs(logs), np.diag_indices(len(y))
    noiseless, points = kernel.noiseless(x).T, x / kernel.lengths  # in LAPACK's order
    covariance = noiseless.copy("F")
    covariance[diagonal] += kernel.noise + extra_noise
    root = linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
    weights = linalg.cho_solve((root, True), y, check_finite=False)
    value = (y @ weights + len(y) * np.log(2 * np.pi)) / 2 + np.log(root[diagonal]).sum()

    # The derivative by the covariance is (its inverse − weights × weights) / 2. Only sums over symmetric terms
    # follow, so the inverse's lower triangle, with the diagonal halved, stands for half of the whole.
    by_pair = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    by_pair[diagonal] /= 2
    by_pair = linalg.blas.dger(-0.5, weights, weights, a=by_pair, overwrite_a=True)
    by_noise = kernel.noise * np.trace(by_pair)
    by_pair *= noiseless
    # For each input, the sum over pairs of by_pair × (a − b)², without forming the differences.
    by_row = by_pair.sum(axis=0) + by_pair.sum(axis=1)
    by_lengths = by_row @ points**2 - 2 * (points * (by_pair @ points)).sum(axis=0)
    return float(value), np.r_[by_row.sum() / 2, by_lengths, by_noise]


def tune(start: Kernel, least: Kernel, most: Kernel, x: Array, y: Array, extra_noise: Array) -> Kernel:
    """The likeliest kernel within the limits. `extra_noise` is a variance for each row."""
    bounds = optimize.Bounds(least.logs(), most.logs())
    found = optimize.minimize(loss, start.logs(), (x, y, extra_noise), "L-BFGS-B", jac=True, bounds=bounds)
    return Kernel.from_logs(found.x)
