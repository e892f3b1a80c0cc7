"""The operators that interpolate: tables of one or more axes, and kernel sums."""

from __future__ import annotations

from operator import mul, sub

from edge.ops.fixed_point import Ints, divide, shift
from edge.ops.functions import Compute, gather
from edge.ops.program import CELL_BITS, Op, difference_bits

_CELL = 1 << CELL_BITS
Terms = tuple[int, int, int]


def _locate(position: int, size: int, bits: int) -> tuple[int, Terms]:
    """The first of the four nearest points on an axis, and the coefficients of Newton's formula there."""
    position = min(max(position, 0), size - 1 << bits)
    start = max(min((position >> bits) - 1, size - 4), 0)
    t = position - (start << bits) << CELL_BITS - bits
    second = shift(t * (t - _CELL), CELL_BITS + 1)
    third = divide(shift(second * (t - 2 * _CELL), CELL_BITS), 3)
    return start, (t, second * (size > 2), third * (size > 3))


def _through(points: Ints, terms: Terms) -> int:
    """The cubic through four points; the parabola or line, on an axis that has fewer."""
    a, b, c, d = points if len(points) == 4 else [*points, 0, 0][:4]
    return a + shift(terms[0] * (b - a) + terms[1] * (c - 2 * b + a) + terms[2] * (d - 3 * (c - b) - a), CELL_BITS)


def look_up(values: Ints, position: int, bits: int) -> int:
    """In a table of one axis."""
    start, terms = _locate(position, len(values), bits)
    return _through(values[start : start + 4], terms)


def table(op: Op, state: list[int]) -> Compute:
    values, sizes, bits = op.arrays
    last, inputs = len(sizes) - 1, gather(op.sources)

    def reduce(places: list[tuple[int, Terms]], axis: int, index: int) -> int:
        (start, terms), size = places[axis], sizes[axis]
        first = index * size + start
        if axis == last:
            return _through(values[first : first + min(size, 4)], terms)
        return _through([reduce(places, axis + 1, first + i) for i in range(min(size, 4))], terms)

    def compute(registers: list[int]) -> list[int]:
        x = inputs(registers)
        return [reduce(list(map(_locate, x[i : i + last + 1], sizes, bits)), 0, 0) for i in range(0, len(x), last + 1)]

    return compute


def kernel(op: Op, state: list[int]) -> Compute:
    """Weighted sums of a table's value at the squared distance to each centre."""
    centres, weights, values, (centre_shift, distance_shift, bits, result_shift) = op.arrays
    width, each, inputs = len(op.sources), len(weights) // op.results, gather(op.sources)
    limit = 1 << difference_bits(width)
    places = [[value << centre_shift for value in centres[i : i + width]] for i in range(0, len(centres), width)]

    def compute(registers: list[int]) -> list[int]:
        x, terms = inputs(registers), []
        for centre, weight in zip(places, weights):
            differences = list(map(abs, map(sub, x, centre)))
            if max(differences) > limit:
                differences = [min(difference, limit) for difference in differences]
            distance = shift(sum(map(mul, differences, differences)), distance_shift)
            terms.append(weight * look_up(values, distance, bits))
        return [shift(sum(terms[i * each : (i + 1) * each]), result_shift) for i in range(op.results)]

    return compute
