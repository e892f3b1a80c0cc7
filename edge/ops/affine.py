"""Weighted sums: a dense layer, a convolution, a change of scale."""

from __future__ import annotations

from functools import cached_property
from operator import mul

from edge.errors import require
from edge.ops.base import MAX_PRODUCTS, Op
from edge.ops.fixed_point import INT32_MAX, Ints, shift, within
from firmware_bridge.typed import ClassVar

_Row = tuple[Ints, int, int]  # the weights, bias and shift of one result


class Affine(Op):
    """Each result is (bias + Σ weight × source) / 2^shift, rounded.

    The sources come in groups of `width`, and each group gives an equal run of results. Result i takes row i modulo
    the number of rows, so groups can share their weights, as in a convolution.
    """

    code, name = 1, "affine"
    layout = "weights", "biases", "shifts", ("width", "rectify")
    item_bytes: ClassVar = {"weights": (1, 2, 4), "biases": (8,), "shifts": (1,)}

    weights: Ints  # rows × width
    biases: Ints  # one a row
    shifts: Ints  # one a row
    width: int
    rectify: int  # 1 to raise negative results to zero (ReLU)

    def check(self) -> None:
        require(self.width > 0 and self.rectify in (0, 1), "affine settings")
        rows, (groups, spare) = len(self.biases), divmod(len(self.sources), self.width)
        require(groups and rows and not (spare or self.results % groups or self.results % rows), "affine groups")
        require(len(self.weights) == rows * self.width and len(self.shifts) == rows, "affine sizes")
        require(self.results * self.width <= MAX_PRODUCTS, "affine sizes")
        require(all(sum(map(abs, self._weights_of(row))) <= INT32_MAX for row in range(rows)), "affine weights")
        require(within(self.biases, -(1 << 61), 1 << 61) and within(self.shifts, 0, 61), "affine bias or shift")

    def _weights_of(self, row: int) -> Ints:
        return self.weights[row * self.width : (row + 1) * self.width]

    @cached_property
    def _groups(self) -> list[tuple[Ints, list[_Row]]]:
        """Each group's sources, with the rows of its results."""
        rows = [(self._weights_of(row), self.biases[row], self.shifts[row]) for row in range(len(self.biases))]
        rows *= self.results // len(rows)
        groups = [self.sources[at : at + self.width] for at in range(0, len(self.sources), self.width)]
        each = self.results // len(groups)
        return [(sources, rows[i * each : (i + 1) * each]) for i, sources in enumerate(groups)]

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        sums = []
        for sources, rows in self._groups:
            inputs = [registers[source] for source in sources]
            for weights, bias, bits in rows:
                sums.append(shift(sum(map(mul, weights, inputs), bias), bits))
        return [max(total, 0) for total in sums] if self.rectify else sums


OPERATORS: tuple[type[Op], ...] = (Affine,)
