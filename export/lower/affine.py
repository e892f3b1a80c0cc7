"""Packs real weights into the smallest affine operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge.ops.affine import Affine
from export.arrays import Array
from export.lower.linear import Linear, rounded

QUICK_SHIFT, QUICK_MARGIN = 32, 2.001  # at this shift, the weights of a row must sum to under a half


@dataclass(frozen=True)
class Grouping:
    """Values in runs that each read the same few registers."""

    order: Array  # the values, run by run
    sources: Array  # runs × width; a run with fewer is padded with register 0, at no weight

    @property
    def is_sliding(self) -> bool:
        """As a convolution or a pooling is. Its runs may share their weights, given one scale for all."""
        return bool(min(self.sources.shape) > 1)


def group(value: Linear) -> Grouping:
    """The cheapest of: all values in one run, runs of equal length, and a run each."""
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


def pack(counts: Linear, grouping: Grouping, bits: int, typical: Array, rectify: bool, quick: bool) -> Affine:
    """`counts` gives the results in register counts. Weights take `bits` bits, or as many as cannot overflow.

    What rounding them changes at the `typical` registers is put back through the bias.
    """
    rows, (runs, width) = counts[grouping.order], grouping.sources.shape
    sources = np.repeat(grouping.sources, len(rows) // runs, axis=0)
    weights = rows.matrix[np.repeat(np.arange(len(rows)), width), sources.ravel()].reshape(sources.shape)
    tiny = 1e-30
    room = np.minimum((2**bits - 1) / (abs(weights).max(axis=1) + tiny), 2**30 / (abs(weights).sum(axis=1) + tiny))
    shifts = np.floor(np.log2(np.minimum(room, 2**59 / (abs(rows.offset) + 2**26)))).clip(0, 61)
    if quick and abs(weights).sum(axis=1).max() * QUICK_MARGIN < 1 + 1e-9 and abs(rows.offset).max() < 2**28:
        shifts[:] = QUICK_SHIFT
    factors = 2 ** shifts[:, None]
    integers = np.floor(weights * factors + 0.5)
    lost = 0 if grouping.is_sliding else ((weights * factors - integers) * typical[sources]).sum(axis=1)
    table = np.column_stack([integers, np.floor(rows.offset * factors[:, 0] + lost + 0.5), shifts])
    first = table[: len(rows) // runs]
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
