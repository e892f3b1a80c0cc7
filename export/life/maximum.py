"""Finds a likelihood's maximum, proves that it is one, and bounds any function of its parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from export.arrays import Array
from export.life.likelihood import MIXTURE, Likelihood
from export.life.mixture_starts import MAX_WIDTH_RATIO, MIN_UNITS, mixture_starts

Bounds = tuple[float, float]  # either may be infinite
_MANY = 500  # failures, from which the likelihood is as good as a parabola
_ENDLESS = 25.0  # a change of a scaled parameter that no data could bound
_FAR = 200.0  # standard errors
_SEARCH_ROWS = 400  # of each kind, on which a mixture's peaks are sought
_PEAKS = 4  # the highest of those, which are then climbed on every row


@dataclass(frozen=True)
class Maximum:
    """A maximum-likelihood estimate, with its covariance."""

    likelihood: Likelihood
    theta: Array
    log_likelihood: float
    root: Array  # of the covariance: root @ root.T

    def bounds(self, function: Callable[[Array], float], level: float) -> Bounds:
        """By likelihood ratio, with an allowance after Bartlett (1937) for few failures."""
        failures, size = self.likelihood.failures, len(self.theta)
        reach = special.ndtri((1 + level) / 2) * np.sqrt(1 + (1.5 * size - 1.3) / (failures + 1))
        middle = function(self.theta)
        slope = np.array([function(self.theta + 1e-5 * axis) - middle for axis in self.root.T]) / 1e-5
        error = float(np.linalg.norm(slope))
        if not np.isfinite(error):
            return -np.inf, np.inf
        if failures >= _MANY or not error:
            return middle - reach * error, middle + reach * error

        def slack(u: Array) -> float:
            return (
                max(self.likelihood(self.theta + self.root @ u)[0] - self.log_likelihood, -1e6) + float(reach) ** 2 / 2
            )

        def furthest(side: int) -> float:
            found = optimize.minimize(
                lambda u: -side * min(max((function(self.theta + self.root @ u) - middle) / error, -1e6), 1e6),
                side * slope / error * reach / 2,
                method="SLSQP",
                bounds=[(-_FAR, _FAR)] * size,
                constraints={
                    "type": "ineq",
                    "fun": slack,
                    "jac": lambda u: self.likelihood(self.theta + self.root @ u)[1] @ self.root,
                },
            )
            near = np.abs(found.x).max() < 0.99 * _FAR and np.abs(self.root @ found.x).max() < _ENDLESS
            reached = found.success and abs(slack(found.x)) < 1e-3 and near
            return function(self.theta + self.root @ found.x) if reached and found.fun < 0 else side * np.inf

        return furthest(-1), furthest(1)


def _refined(likelihood: Likelihood, theta: Array) -> Maximum | None:
    """Newton's steps shrink at a maximum. Along a ridge to infinity the gradient vanishes too, but they do not."""
    for _ in range(8):
        value, gradient = likelihood(theta)
        curvature = np.array([gradient - likelihood(theta + 1e-6 * axis)[1] for axis in np.eye(len(theta))]) / 1e-6
        try:
            root = linalg.solve_triangular(linalg.cholesky((curvature + curvature.T) / 2), np.eye(len(theta)))
        except (linalg.LinAlgError, ValueError):
            return None
        step = root @ (root.T @ gradient)
        theta = theta + step
        if np.abs(step).max() < 1e-5:
            return Maximum(likelihood, theta, value + gradient @ step / 2, root) if np.abs(root).max() < 1e3 else None
    return None


def _is_spike(found: Maximum) -> bool:
    """A part that sits on one or two failures makes a mixture's likelihood as large as one likes."""
    likelihood, (_, first, logit, _, second) = found.likelihood, found.theta
    units = likelihood.counts.sum() / (1 + np.exp(abs(logit)))
    return bool(abs(first - second) > np.log(MAX_WIDTH_RATIO) or units < MIN_UNITS)


def _climb(likelihood: Likelihood, start: Array) -> Array:
    def loss(theta: Array) -> tuple[float, Array]:
        value, gradient = likelihood(theta)
        return -value / likelihood.failures, -gradient / likelihood.failures

    return np.asarray(optimize.minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-12, options={"gtol": 1e-6}).x)


def _peaks(likelihood: Likelihood, starts: list[Array]) -> list[Maximum]:
    """The different maxima that these starts lead to, highest first."""
    maxima = [found for start in starts if (found := _refined(likelihood, _climb(likelihood, start)))]
    valid = [found for found in maxima if likelihood.form.parts != MIXTURE or not _is_spike(found)]
    different = {round(found.log_likelihood, 5): found for found in valid}
    return sorted(different.values(), key=lambda found: -found.log_likelihood)


def _near_highest_peaks(mixture: Likelihood) -> list[Array]:
    thin = mixture.thinned(_SEARCH_ROWS)
    single = thin.one_part()
    starts = mixture_starts(thin, _climb(single, single.starts()[0]))
    return [found.theta for found in _peaks(thin, starts)[:_PEAKS]]


def maximise(likelihood: Likelihood) -> Maximum | None:
    """The highest maximum found; None where there is none at finite parameters."""
    with np.errstate(all="ignore"):
        starts = _near_highest_peaks(likelihood) if likelihood.form.parts == MIXTURE else likelihood.starts()
        return next(iter(_peaks(likelihood, starts)), None)
