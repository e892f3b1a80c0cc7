"""The stateless operators over many rows at once, in int64. Lowering tries its choices with these."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from edge.ops import program
from edge.ops.fixed_point import INT32_MAX, INT32_MIN
from edge.ops.program import CELL_BITS, Op, difference_bits
from export.arrays import Array

_CHUNK = 1 << 18  # numbers worked on at once


def _shift(values: Array, bits: Array | int) -> Array:
    return np.asarray((values + (np.int64(1) << bits >> 1)) >> bits)


def _affine(x: Array, results: int, weights: Array, biases: Array, shifts: Array, settings: Array) -> Array:
    width, rectify = settings
    groups = x.shape[1] // width
    rows = np.resize(weights, (groups, results // groups, width))
    sums = np.einsum("sgw,grw->sgr", x.reshape(len(x), groups, width), rows).reshape(len(x), results)
    sums = _shift(sums + np.resize(biases, results), np.resize(shifts, results))
    return np.maximum(sums, 0) if rectify else sums


def interpolate(positions: Array, values: Array, sizes: Array, bits: Array) -> Array:
    """A table at positions whose last dimension runs over its axes."""

    def reduce(axis: int, index: Array | int) -> Array:
        if axis == len(sizes):
            return np.asarray(values[index])
        start, terms = places[axis]
        points = [reduce(axis + 1, index * sizes[axis] + start + i) for i in range(min(sizes[axis], 4))]
        first, total = points[0], np.zeros_like(start)
        for term in terms[: len(points) - 1]:
            points = [b - a for a, b in zip(points, points[1:])]
            total += term * points[0]
        return np.asarray(first + _shift(total, CELL_BITS))

    places = []
    for axis, (size, fraction) in enumerate(zip(sizes.tolist(), bits.tolist())):
        position = positions[..., axis].clip(0, size - 1 << fraction)
        start = ((position >> fraction) - 1).clip(0, max(size - 4, 0))
        t = position - (start << fraction) << CELL_BITS - fraction
        second = _shift(t * (t - (1 << CELL_BITS)), CELL_BITS + 1)
        places.append((start, (t, second, (_shift(second * (t - (2 << CELL_BITS)), CELL_BITS) + 1) // 3)))
    return reduce(0, 0)


def _table(x: Array, results: int, values: Array, sizes: Array, bits: Array) -> Array:
    return interpolate(x.reshape(len(x), results, len(sizes)), values, sizes, bits)


def _kernel(x: Array, results: int, centres: Array, weights: Array, values: Array, settings: Array) -> Array:
    centre_shift, distance_shift, bits, result_shift = settings
    distances = np.zeros((len(x), len(weights)), np.int64)
    for own, theirs in zip(x.T, centres.reshape(len(weights), -1).T << centre_shift):
        distances += np.minimum(abs(own[:, None] - theirs), 1 << difference_bits(x.shape[1])) ** 2
    heights = interpolate(_shift(distances, distance_shift)[..., None], values, np.array([len(values)]), bits[None])
    return _shift((heights * weights).reshape(len(x), results, -1).sum(axis=2), result_shift)


def _trees(x: Array, results: int, *arrays: Array) -> Array:
    roots, bases, features, thresholds, levels, lefts, rights, leaves = arrays
    thresholds = levels[thresholds] if len(levels) else thresholds
    at, child = np.tile(roots, (len(x), 1)), np.ones(1, int)
    while (child > 0).any():
        child = np.where(np.take_along_axis(x, features[at], 1) <= thresholds[at], lefts[at], rights[at])
        at = at + np.maximum(child, 0)
    return np.asarray(leaves[bases - child].sum(axis=1, keepdims=True))


_OPERATORS: dict[int, Callable[..., Array]] = {
    program.AFFINE: _affine,
    program.PRODUCT: lambda x, results, shifts: _shift(x[:, ::2] * x[:, 1::2], shifts),
    program.TABLE: _table,
    program.KERNEL: _kernel,
    program.TREES: _trees,
}


def apply(op: Op, registers: Array) -> tuple[Array, int]:
    """An operator's results for rows of registers, and how many saturated. One that keeps state gives zeros."""
    if op.code not in _OPERATORS or not len(registers):
        return np.zeros((len(registers), op.results), np.int32), 0
    arrays = [np.asarray(values, np.int64) for values in op.arrays]
    rows = 1 + _CHUNK // max(op.results, len(op.sources), len(arrays[1]) if len(arrays) > 1 else 0)
    parts = (registers[at : at + rows, list(op.sources)].astype(np.int64) for at in range(0, len(registers), rows))
    exact = np.vstack([_OPERATORS[op.code](x, op.results, *arrays) for x in parts])
    kept = exact.clip(INT32_MIN, INT32_MAX)
    return kept.astype(np.int32), int((kept != exact).sum())
