"""The operators that keep no state. Each builder returns the function from registers to results."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from edge.ops.fixed_point import Ints, divide, shift
from edge.ops.program import Op

Compute = Callable[[list[int]], list[int]]
Builder = Callable[[Op, list[int]], Compute]


def gather(sources: Ints) -> Callable[[list[Any]], Sequence[Any]]:
    """A quick function from a list to its items at these places."""
    if len(sources) > 1:
        return itemgetter(*sources)
    return itemgetter(slice(sources[0], sources[0] + 1) if sources else slice(0))


def remembered(op: Op, compute: Compute) -> Compute:
    """A model behind a cycle sampler sees the same sources for a whole cycle: work it out once."""
    inputs = gather(op.sources)
    known: Sequence[int] = ()
    results: list[int] = []

    def recall(registers: list[int]) -> list[int]:
        nonlocal known, results
        if (sources := inputs(registers)) != known:
            known, results = sources, compute(registers)
        return results

    return recall


def product(op: Op, state: list[int]) -> Compute:
    terms = list(zip(op.sources[::2], op.sources[1::2], op.arrays[0]))
    return lambda registers: [shift(registers[a] * registers[b], bits) for a, b, bits in terms]


def trees(op: Op, state: list[int]) -> Compute:
    """The sum of each tree's leaf. A child above zero is a split that far ahead; any other is a leaf."""
    roots, bases, features, thresholds, levels, lefts, rights, leaves = op.arrays
    if levels:
        thresholds = array("q", (levels[i] for i in thresholds))
    inputs = gather(op.sources)

    def compute(registers: list[int]) -> list[int]:
        x, total = inputs(registers), 0
        for at, base in zip(roots, bases):
            while (child := lefts[at] if x[features[at]] <= thresholds[at] else rights[at]) > 0:
                at += child
            total += leaves[base - child]
        return [total]

    return compute


def ratio(op: Op, state: list[int]) -> Compute:
    (above, below), (bits, floor) = op.sources, op.arrays[0]

    def compute(registers: list[int]) -> list[int]:
        return [divide(registers[above] << bits, registers[below] if registers[below] > floor else floor)]

    return compute
