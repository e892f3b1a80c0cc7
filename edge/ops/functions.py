"""Plain functions of a few registers, which keep no state: ratio, product, maximum and normalisation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import isqrt
from operator import itemgetter

from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, Ints, divide, shift, within
from firmware_bridge.typed import Any

MAX_UNNORMALIZED, NORMALIZED_BITS = 1 << 23, 29
MAX_RUN, MAX_EPSILON = 1 << 13, 1 << 60


def gather(sources: Ints) -> Callable[[Sequence[Any]], Sequence[Any]]:
    """A quick function from a list to its items at these places."""
    if len(sources) > 1:
        return itemgetter(*sources)
    return itemgetter(slice(sources[0], sources[0] + 1) if sources else slice(0))


class Ratio(Op):
    """The first source over the second."""

    code, name = 3, "ratio"
    layout = (("fraction_bits", "min_denominator"),)

    fraction_bits: int  # of the result
    min_denominator: int

    def check(self) -> None:
        require(len(self.sources) == 2 and self.results == 1, "ratio sizes")
        require(0 <= self.fraction_bits <= 30 and 0 < self.min_denominator <= INT32_MAX, "ratio settings")

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        numerator, denominator = self.read(registers)
        return [divide(numerator << self.fraction_bits, max(denominator, self.min_denominator))]


class Product(Op):
    """The product of each pair of sources."""

    code, name = 6, "product"
    layout = ("shifts",)

    shifts: Ints  # one a pair

    def check(self) -> None:
        require(len(self.sources) == 2 * self.results == 2 * len(self.shifts), "product sizes")
        require(within(self.shifts, 0, 61), "product sizes")

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs = self.read(registers)
        return [shift(a * b, bits) for a, b, bits in zip(inputs[::2], inputs[1::2], self.shifts)]


class Maximum(Op):
    """The largest source."""

    code, name = 14, "maximum"

    def check(self) -> None:
        require(self.sources and self.results == 1, "maximum sizes")

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        return [max(self.read(registers))]


class Normalize(Op):
    """Each run of sources less its mean, over the length of what is left: the core of layer normalisation."""

    code, name = 26, "normalize"
    layout = (("width", "epsilon"),)

    width: int  # of a run
    epsilon: int  # added to the sum of squares

    def check(self) -> None:
        require(0 < self.width <= MAX_RUN and 0 < self.epsilon <= MAX_EPSILON, "normalize settings")
        require(len(self.sources) == self.results and self.results % self.width == 0, "normalize sizes")

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs = [min(max(x, -MAX_UNNORMALIZED), MAX_UNNORMALIZED) for x in self.read(registers)]
        results = []
        for at in range(0, len(inputs), self.width):
            run = inputs[at : at + self.width]
            mean = divide(sum(run), self.width)
            length = isqrt(sum((x - mean) ** 2 for x in run) + self.epsilon)
            results += [divide(x - mean << NORMALIZED_BITS, length) for x in run]
        return results


OPERATORS: tuple[type[Op], ...] = (Ratio, Product, Maximum, Normalize)
