"""The operators that keep no state. Each builder returns the function from registers to results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter, mul
from typing import Any

from edge.binary import Ints
from edge.fixed import divide
from edge.program import Op

Compute = Callable[[list[int]], list[int]]
Builder = Callable[[Op, list[int]], Compute]


def gather(sources: Ints) -> Callable[[list[Any]], Sequence[Any]]:
    """A quick function from a list to its items at these places."""
    if len(sources) > 1:
        return itemgetter(*sources)
    return itemgetter(slice(sources[0], sources[0] + 1) if sources else slice(0))


def affine(op: Op, state: list[int]) -> Compute:
    weights, biases, shifts, (rectify,) = op.arrays
    width, inputs = len(op.sources), gather(op.sources)
    rows = [
        (weights[i * width : (i + 1) * width], bias + (1 << bits >> 1), bits)
        for i, (bias, bits) in enumerate(zip(biases, shifts))
    ]

    def compute(registers: list[int]) -> list[int]:
        x = inputs(registers)
        sums = [sum(map(mul, row, x), bias) >> bits for row, bias, bits in rows]
        return [total if total > 0 else 0 for total in sums] if rectify else sums

    return compute


def ratio(op: Op, state: list[int]) -> Compute:
    (above, below), (bits, floor) = op.sources, op.arrays[0]
    return lambda registers: [divide(registers[above] << bits, max(registers[below], floor))]
