"""Packs real weights into the smallest affine operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge.ops.affine import Affine
from export.arrays import Array
from export.lower.linear import Linear, rounded

QUICK_SHIFT, QUICK_MARGIN = 32, 2.001  # at this shift, the weights of a row must sum to under a half
_SEQUENCE, _FEW_TERMS = 64, 4  # so many values, of so few terms, may be one layer at many positions


@dataclass(frozen=True)
class Grouping:
    """Values in runs that each read the same few registers."""

    order: Array  # the values, run by run
    sources: Array  # runs × width; a run with fewer is padded with register 0, at no weight
    kinds: Array | None = None  # for each value, which of a few repeated sums it is; `order` takes these in turn

    @property
    def is_sliding(self) -> bool:
        """As a convolution or a pooling is. Its runs may share their weights, given one scale for all."""
        return bool(min(self.sources.shape) > 1)


def _repeated(value: Linear) -> Grouping | None:
    """Where the values are a few sums, each at as many positions of a sequence."""
    width = value.terms[0]
    if len(value) < _SEQUENCE or not 0 < width <= _FEW_TERMS or np.ptp(value.terms):
        return None
    sums = np.column_stack([value.matrix.data.reshape(-1, width), value.offset])
    _, kinds, counts = np.unique(sums, axis=0, return_inverse=True, return_counts=True)
    if np.ptp(counts) or counts[0] == 1:
        return None
    order = np.argsort(kinds.ravel(), kind="stable").reshape(len(counts), -1).T.ravel()
    return Grouping(order, value.matrix.indices.reshape(-1, width)[order], kinds.ravel())


def group(value: Linear) -> Grouping:
    """The cheapest of: all values in one run, runs of equal length, and a run each."""
    if repeated := _repeated(value):
        return repeated
    supports = [tuple(row) for row in np.split(value.matrix.indices, value.matrix.indptr[1:-1])]
    runs: dict[tuple[int, ...], list[int]] = {}
    for i, support in enumerate(supports):
        runs.setdefault(support, []).append(i)
    if len(set(map(len, runs.values()))) == 1:
        order, reads = np.concatenate(list(runs.values())), list(runs)
    else:
        order, reads = np.arange(len(value)), supports
    used, width = np.unique(value.matrix.indices), max(1, *map(len, reads))
    if 0 < (len(value) + 1) * len(used) <= (len(value) + len(reads)) * width:
        return Grouping(np.arange(len(value)), used[None])
    return Grouping(order, np.array([[*support, *[0] * (width - len(support))] for support in reads]))


def pooled(bounds: tuple[Array, Array], sets: Array) -> tuple[Array, Array]:
    """Each value's bounds, widened to those of all the values in its set."""
    low, high = np.full(sets.max() + 1, np.inf), np.full(sets.max() + 1, -np.inf)
    np.minimum.at(low, sets, bounds[0])
    np.maximum.at(high, sets, bounds[1])
    return low[sets], high[sets]


def quantize(weights: Array, biases: Array, bits: int, typical: Array | float, quick: bool = False) -> Array:
    """Each row of weights as integers, followed by its bias and its shift.

    Weights take `bits` bits, or as many as cannot overflow. What rounding them changes at the `typical` sources is
    put back through the bias.
    """
    tiny = 1e-30
    room = np.minimum((2**bits - 1) / (abs(weights).max(axis=1) + tiny), 2**30 / (abs(weights).sum(axis=1) + tiny))
    shifts = np.floor(np.log2(np.minimum(room, 2**59 / (abs(biases) + 2**26)))).clip(0, 61)
    if quick and abs(weights).sum(axis=1).max() * QUICK_MARGIN < 1 + 1e-9 and abs(biases).max() < 2**28:
        shifts[:] = QUICK_SHIFT
    factors = 2 ** shifts[:, None]
    integers = np.floor(weights * factors + 0.5)
    lost = ((weights * factors - integers) * typical).sum(axis=1)
    return np.column_stack([integers, np.floor(biases * factors[:, 0] + lost + 0.5), shifts])


def pack(counts: Linear, grouping: Grouping, bits: int, typical: Array, rectify: bool, quick: bool) -> Affine:
    """`counts` gives the results in register counts, and `typical` has a usual value for every register."""
    rows, (runs, width) = counts[grouping.order], grouping.sources.shape
    sources = np.repeat(grouping.sources, len(rows) // runs, axis=0)
    weights = rows.matrix[np.repeat(np.arange(len(rows)), width), sources.ravel()].reshape(sources.shape)
    shared = grouping.is_sliding or grouping.kinds is not None
    table = quantize(weights, rows.offset, bits, 0.0 if shared else typical[sources], quick)
    first = table[: len(rows) // runs if grouping.kinds is None else grouping.kinds.max() + 1]
    if np.array_equal(np.resize(first, table.shape), table):
        table = first
    return Affine(
        grouping.sources.ravel().tolist(),
        results=len(rows),
        weights=rounded(table[:, :-2]),
        biases=rounded(table[:, -2]),
        shifts=rounded(table[:, -1]),
        width=width,
        rectify=int(rectify),
    )
