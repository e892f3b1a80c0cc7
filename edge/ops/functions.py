"""Plain functions of a few registers, which keep no state: ratio, product and maximum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter

from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, Ints, divide, shift, within
from firmware_bridge.typed import Any


def gather(sources: Ints) -> Callable[[list[Any]], Sequence[Any]]:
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


OPERATORS: tuple[type[Op], ...] = (Ratio, Product, Maximum)
