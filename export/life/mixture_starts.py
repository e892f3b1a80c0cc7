"""Where to start the search for a mixture's highest peak. Its likelihood has one near every cluster of failures."""

from __future__ import annotations

import numpy as np
from scipy import special

from export.arrays import Array
from export.life.likelihood import Likelihood

MAX_WIDTH_RATIO, MIN_UNITS = 30.0, 2.5  # a part that is narrower than the other by more, or has fewer, is a spike
_PLACES = 60  # at which a second part is tried
_WIDTHS = np.log([2, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 14, 1 / 24])  # its σ over the single population's
_PER_WIDTH = 4  # the best places, from which to climb


def _splits(likelihood: Likelihood, times: Array, single: Array) -> list[Array]:
    """The earlier failures as one part. The other is the later ones, or lies as far out as the survivors suggest."""
    seen, starts = likelihood.failures / likelihood.counts.sum(), []
    for share in (0.1, 0.25, 0.5, 0.75, 0.9):
        cut = min(max(round(share * len(times)), 1), len(times) - 1)
        early, late = ([own.mean(), np.log(max(own.std(), 0.2))] for own in (times[:cut], times[cut:]))
        starts += [np.r_[early, special.logit(share * seen), max(late[0], far), late[1]] for far in (0, single[0])]
    return starts


def _additions(likelihood: Likelihood, times: Array, single: Array) -> list[Array]:
    """The single population, with a second part of each width at the places where it adds most."""
    base, counts = likelihood.row_terms(single)
    quantiles = np.quantile(times, np.linspace(0, 1, _PLACES))
    places = np.unique(np.r_[quantiles, np.linspace(times[0], times[-1], _PLACES)])
    fewest = special.logit(min(MIN_UNITS / counts.sum(), 0.3))
    logits = np.linspace(fewest, 0.5, 10)[:, None]
    starts = []
    for width in single[1] + _WIDTHS:
        tried = []  # places × shares
        for place in places:
            added = likelihood.row_terms(np.array([place, width]))[0]
            tried.append(np.logaddexp(added + special.log_expit(logits), base + special.log_expit(-logits)) @ counts)
        heights, shares = np.max(tried, axis=1), logits[np.argmax(tried, axis=1), 0]
        padded = np.pad(heights, 1, "edge")
        peaks = np.flatnonzero(heights >= np.maximum(padded[:-2], padded[2:]))
        starts += [np.r_[places[i], width, shares[i], single] for i in peaks[np.argsort(-heights[peaks])][:_PER_WIDTH]]
    return starts


def mixture_starts(likelihood: Likelihood, single: Array) -> list[Array]:
    """Starts for a mixture's likelihood, given the parameters of the best single population."""
    times = (np.sort(likelihood.failed_times) - likelihood.centre) / likelihood.unit
    return _splits(likelihood, times, single) + _additions(likelihood, times, single) if len(times) > 1 else []
