"""Adjusted ranks, plotting positions and least squares (Ross and Koopmans, Eqs. 14.30 to 14.40 and Table 14.4)."""

from __future__ import annotations

import numpy as np
from scipy import special

from export.arrays import Array
from export.life.data import Lives
from export.life.likelihood import Family
from firmware_bridge.errors import BoardlifeError

_MAX_FAILURES, _EXACT_ENDS = 10_000_000, 300


def adjusted_ranks(lives: Lives) -> tuple[Array, Array]:
    """Each failure's time and rank. At one time, failures come before the units that outlived it."""
    if (lives.failed & (lives.lower != lives.upper)).any() or lives.failures > _MAX_FAILURES:
        raise BoardlifeError(
            f"{lives.name}: ranks need each failure's own time, for ten million at most: use --method ml"
        )
    ordered = lives.where(np.lexsort((~lives.failed, lives.lower)))
    total, counts = ordered.counts.sum(), ordered.counts[ordered.failed].astype(int)
    before = (np.cumsum(ordered.counts) - ordered.counts)[ordered.failed] - (np.cumsum(counts) - counts)
    places = np.repeat(before, counts) + np.arange(1, counts.sum() + 1)
    # Eq. 14.31 shrinks n + 1 − rank by one factor a failure.
    ranks = -(total + 1) * np.expm1(np.cumsum(np.log1p(-1 / (total + 2 - places))))
    return np.repeat(ordered.lower[ordered.failed], counts), ranks


def positions(ranks: Array, total: float) -> Array:
    """The plotting position of each rank among `total` units: an estimate of the share failed."""
    return np.asarray((ranks - 0.44) / (total + 0.25))


def _variances(family: Family, ranks: Array, total: float) -> Array:
    """Of the order statistics: by quadrature near the ends, and by the delta method between."""
    share = ranks / (total + 1)
    variances = share * (1 - share) / (total + 2) / np.exp(2 * family.density(family.quantile(share))[0])
    near = np.minimum(ranks, total + 1 - ranks) < _EXACT_ENDS
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    shares = special.betaincinv(ranks[near, None], total + 1 - ranks[near, None], special.ndtr(nodes))
    z, weights = family.quantile(np.minimum(shares, 1 - 1e-16)), weights / weights.sum()
    variances[near] = (z - (z @ weights)[:, None]) ** 2 @ weights
    return np.asarray(variances)


def least_squares(
    lives: Lives, family: Family, logged: bool, sigma: float | None, weighted: bool
) -> tuple[float, float]:
    """The location and σ, from time regressed on the plotting position."""
    (times, ranks), total = adjusted_ranks(lives), lives.counts.sum()
    y, z = np.log(times) if logged else times, family.quantile(positions(ranks, total))
    weights = 1 / _variances(family, ranks, total) if weighted else np.ones(len(z))
    if sigma is None and not np.ptp(y):
        raise BoardlifeError(
            f"{lives.name}: a line takes failures at two different times: use --method ml, or give --shape"
        )
    sigma = sigma or float(np.polyfit(z, y, 1, w=np.sqrt(weights))[0])
    return float(np.average(y - sigma * z, weights=weights)), sigma


def unbiasing(method: str, count: int) -> float:
    """The factor on a Weibull's shape, from three or more lives with none censored."""
    if method == "ls":
        return float((count - 2) ** 0.9 / ((count - 2) ** 0.9 + 0.68))
    return (count - 2) / (count - (0.68 if method == "ml" else 1.34))
