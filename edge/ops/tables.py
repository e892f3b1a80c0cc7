"""The operators that interpolate: lookup tables of one or more axes, and kernel sums."""

from __future__ import annotations

from functools import cached_property
from math import prod
from operator import mul, sub

from edge.errors import require
from edge.ops.base import MAX_PRODUCTS, Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, Ints, divide, shift, within

CELL_BITS, MAX_AXES = 24, 8  # of a table
MAX_DIMENSIONS = 1024  # of a kernel sum
_CELL = 1 << CELL_BITS
_Coefficients = tuple[int, int, int]  # of the first, second and third differences in Newton's forward formula


def _locate(position: int, size: int, bits: int) -> tuple[int, _Coefficients]:
    """The first of the four nearest points on an axis, and the coefficients there."""
    position = min(max(position, 0), (size - 1) << bits)
    start = max(min((position >> bits) - 1, size - 4), 0)
    t = (position - (start << bits)) << (CELL_BITS - bits)
    second = shift(t * (t - _CELL), CELL_BITS + 1)
    third = divide(shift(second * (t - 2 * _CELL), CELL_BITS), 3)
    return start, (t, second if size > 2 else 0, third if size > 3 else 0)


def _cubic(points: Ints, coefficients: _Coefficients) -> int:
    """The cubic through four points; the parabola or line, on an axis that has fewer."""
    a, b, c, d = points if len(points) == 4 else [*points, 0, 0][:4]
    first, second, third = coefficients
    return a + shift(first * (b - a) + second * (c - 2 * b + a) + third * (d - 3 * (c - b) - a), CELL_BITS)


def look_up(values: Ints, position: int, bits: int) -> int:
    """Interpolate in a table of one axis, at a position that counts 2^bits a cell."""
    start, coefficients = _locate(position, len(values), bits)
    return _cubic(values[start : start + 4], coefficients)


def check_table(values: Ints, sizes: Ints, bits: Ints) -> None:
    """Raise FormatError unless a table with axes of these sizes and bits a cell can be interpolated in int64."""
    require(0 < len(sizes) == len(bits) <= MAX_AXES and min(sizes) >= 2 and prod(sizes) == len(values), "table sizes")
    require(within(bits, 0, CELL_BITS) and all((n - 1) << b <= INT32_MAX for n, b in zip(sizes, bits)), "table axes")
    largest = 1 << (30 if len(sizes) == 1 else 24)
    require(within(values, -largest, largest), "table values")


def difference_bits(dimensions: int) -> int:
    """A kernel sum saturates each difference at ±2 to this power, so that their squares sum within int64."""
    return (62 - (dimensions - 1).bit_length()) // 2


class Table(Op):
    """Cubic interpolation on an even grid. For each result, the sources are a position on each axis."""

    code, name = 7, "table"
    layout = "values", "sizes", "cell_bits"

    values: Ints  # the last axis runs fastest
    sizes: Ints  # the points on each axis
    cell_bits: Ints  # on each axis, a position counts 2 to this power a cell

    def check(self) -> None:
        check_table(self.values, self.sizes, self.cell_bits)
        axes = len(self.sizes)
        require(len(self.sources) == self.results * axes and self.results * 4**axes <= MAX_PRODUCTS, "table sources")

    def _interpolate(self, places: list[tuple[int, _Coefficients]], axis: int = 0, index: int = 0) -> int:
        """Over this axis and the later ones, at the flat `index` into the earlier ones."""
        (start, coefficients), size = places[axis], self.sizes[axis]
        first, count = index * size + start, min(size, 4)
        if axis == len(places) - 1:
            return _cubic(self.values[first : first + count], coefficients)
        return _cubic([self._interpolate(places, axis + 1, first + i) for i in range(count)], coefficients)

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs, axes = self.read(registers), len(self.sizes)
        points = (inputs[at : at + axes] for at in range(0, len(inputs), axes))
        return [self._interpolate(list(map(_locate, point, self.sizes, self.cell_bits))) for point in points]


class KernelSum(Op):
    """Weighted sums of a radial kernel, as in an SVR or a Gaussian process. Each result has an equal run of centres."""

    code, name = 8, "kernel sum"
    layout = "centres", "weights", "values", ("centre_shift", "distance_shift", "cell_bits", "result_shift")
    cache_results = True

    centres: Ints  # centres × sources
    weights: Ints  # one a centre
    values: Ints  # the kernel, as a table over the squared distance
    centre_shift: int  # up, from a stored centre to the sources' scale
    distance_shift: int  # down, from a squared distance to a position in the table
    cell_bits: int
    result_shift: int

    def check(self) -> None:
        settings = self.centre_shift, self.distance_shift, self.cell_bits, self.result_shift
        require(within(settings, 0, 61) and self.centre_shift <= 30, "kernel settings")
        check_table(self.values, [len(self.values)], [self.cell_bits])
        dimensions, count = len(self.sources), len(self.weights)
        require(0 < dimensions <= MAX_DIMENSIONS and len(self.centres) == count * dimensions, "kernel sizes")
        require(count % self.results == 0 and within(self.centres, INT32_MIN, INT32_MAX), "kernel sizes")
        largest = 2 * max(map(abs, self.values)) + 2  # a cubic may overshoot its points
        require(max(self._sums(list(map(abs, self.weights)))) * largest <= 1 << 62, "kernel weights")

    def _sums(self, terms: list[int]) -> list[int]:
        """From a term for each centre, the sum for each result."""
        each = len(terms) // self.results
        return [sum(terms[i * each : (i + 1) * each]) for i in range(self.results)]

    @cached_property
    def _scaled_centres(self) -> list[list[int]]:
        scaled, dimensions = [value << self.centre_shift for value in self.centres], len(self.sources)
        return [scaled[at : at + dimensions] for at in range(0, len(scaled), dimensions)]

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs, limit, terms = self.read(registers), 1 << difference_bits(len(self.sources)), []
        for centre, weight in zip(self._scaled_centres, self.weights):
            differences = list(map(abs, map(sub, inputs, centre)))
            if max(differences) > limit:
                differences = [min(difference, limit) for difference in differences]
            distance = shift(sum(map(mul, differences, differences)), self.distance_shift)
            terms.append(weight * look_up(self.values, distance, self.cell_bits))
        return [shift(total, self.result_shift) for total in self._sums(terms)]


OPERATORS: tuple[type[Op], ...] = (Table, KernelSum)
