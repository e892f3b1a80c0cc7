"""The stateless operators over many rows at once, in int64. Lowering tries its choices with these.

An operator needs no numpy version here: without one, its own `step` runs row by row.
"""

from __future__ import annotations

from functools import singledispatch
from math import isqrt

import numpy as np

from edge.ops.affine import Affine, Convolution, MaxPool
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, Ints
from edge.ops.functions import MAX_UNNORMALIZED, NORMALIZED_BITS, Normalize, Product
from edge.ops.recurrent import Recurrent
from edge.ops.tables import CELL_BITS, KernelSum, Table, difference_bits
from edge.ops.trees import Trees
from export.arrays import Array
from export.lower.recurrent_batch import unroll

_CHUNK = 1 << 18  # numbers worked on at once


def _shift(values: Array, bits: Array | int) -> Array:
    return np.asarray((values + (np.int64(1) << bits >> 1)) >> bits)


def _int64(values: Ints) -> Array:
    return np.asarray(values, np.int64)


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


@singledispatch
def _results(op: Op, registers: Array) -> Array:
    """For each row of registers, the results before they saturate."""
    return np.array([op.step(row, []) for row in registers.tolist()], np.int64)


def _inputs(op: Op, registers: Array) -> Array:
    return registers[:, list(op.sources)].astype(np.int64)


@_results.register
def _affine(op: Affine, registers: Array) -> Array:
    inputs = _inputs(op, registers).reshape(len(registers), -1, op.width)  # rows × groups × width
    groups = inputs.shape[1]
    weights = np.resize(_int64(op.weights), (groups, op.results // groups, op.width))
    sums = np.einsum("sgw,grw->sgr", inputs, weights).reshape(len(registers), op.results)
    sums = _shift(sums + np.resize(_int64(op.biases), op.results), np.resize(_int64(op.shifts), op.results))
    return np.maximum(sums, 0) if op.rectify else sums


@_results.register
def _convolution(op: Convolution, registers: Array) -> Array:
    """In floating point, for speed. Sources go in two parts, which keeps each sum exact: below 2^53."""
    inputs = registers[:, op.unrolled.sources].reshape(-1, op.groups, op.width).swapaxes(0, 1)
    weights = np.asarray(op.weights, float).reshape(op.groups, -1, op.width).swapaxes(1, 2)
    high, low = ((part.astype(float) @ weights).astype(np.int64) for part in (inputs >> 16, inputs & 0xFFFF))
    sums = ((high << 16) + low).swapaxes(0, 1).reshape(-1, len(op.biases))
    sums = _shift(sums + _int64(op.biases), _int64(op.shifts)).reshape(len(registers), op.results)
    return np.maximum(sums, 0) if op.rectify else sums


@_results.register
def _max_pool(op: MaxPool, registers: Array) -> Array:
    return np.asarray(_inputs(op, registers).reshape(len(registers), op.results, -1).max(axis=2))


@_results.register
def _normalize(op: Normalize, registers: Array) -> Array:
    runs = _inputs(op, registers).clip(-MAX_UNNORMALIZED, MAX_UNNORMALIZED).reshape(-1, op.width)
    runs -= (runs.sum(axis=1, keepdims=True) + op.width // 2) // op.width
    lengths = _int64([isqrt(total + op.epsilon) for total in (runs**2).sum(axis=1).tolist()])[:, None]
    return np.asarray(((runs << NORMALIZED_BITS) + lengths // 2) // lengths).reshape(len(registers), op.results)


@_results.register
def _product(op: Product, registers: Array) -> Array:
    inputs = _inputs(op, registers)
    return _shift(inputs[:, ::2] * inputs[:, 1::2], _int64(op.shifts))


@_results.register
def _table(op: Table, registers: Array) -> Array:
    positions = _inputs(op, registers).reshape(len(registers), op.results, len(op.sizes))
    return interpolate(positions, _int64(op.values), _int64(op.sizes), _int64(op.cell_bits))


@_results.register
def _kernel_sum(op: KernelSum, registers: Array) -> Array:
    centres = _int64(op.centres).reshape(len(op.weights), -1) << op.centre_shift
    limit, distances = 1 << difference_bits(len(op.sources)), np.zeros((len(registers), len(centres)), np.int64)
    for inputs, coordinates in zip(_inputs(op, registers).T, centres.T):
        distances += np.minimum(abs(inputs[:, None] - coordinates), limit) ** 2
    positions = _shift(distances, op.distance_shift)[..., None]
    kernels = interpolate(positions, _int64(op.values), _int64([len(op.values)]), _int64([op.cell_bits]))
    return _shift((kernels * _int64(op.weights)).reshape(len(registers), op.results, -1).sum(axis=2), op.result_shift)


@_results.register
def _trees(op: Trees, registers: Array) -> Array:
    """All rows descend all trees together. One that has reached a leaf stays at its last split."""
    inputs, splits = _inputs(op, registers), np.tile(_int64(op.roots), (len(registers), 1))
    features, thresholds, lefts, rights = map(_int64, (op.features, op.threshold_values, op.lefts, op.rights))
    while True:
        goes_left = np.take_along_axis(inputs, features[splits], 1) <= thresholds[splits]
        children = np.where(goes_left, lefts[splits], rights[splits])
        if (children <= 0).all():
            return np.asarray(_int64(op.leaves)[_int64(op.first_leaves) - children].sum(axis=1, keepdims=True))
        splits += np.maximum(children, 0)


_results.register(Recurrent, lambda op, registers: unroll(op, _inputs(op, registers), interpolate))


def _numbers_per_row(op: Op) -> int:
    """In the largest array that working out one row takes."""
    terms = len(op.weights) if isinstance(op, KernelSum) else len(op.roots) if isinstance(op, Trees) else 0
    return max(op.results, len(op.sources), terms)


def apply(op: Op, registers: Array) -> tuple[Array, int]:
    """An operator's results for rows of registers, and how many saturated. One that keeps state gives zeros."""
    if op.state_size or not len(registers):
        return np.zeros((len(registers), op.results), np.int32), 0
    rows = 1 + _CHUNK // _numbers_per_row(op)
    exact = np.vstack([_results(op, registers[at : at + rows]) for at in range(0, len(registers), rows)])
    saturated = exact.clip(INT32_MIN, INT32_MAX)
    return saturated.astype(np.int32), int((saturated != exact).sum())
