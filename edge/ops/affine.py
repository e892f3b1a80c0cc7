"""The layers of a network: weighted sums, convolution and max pooling."""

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
        _check_rows(self)

    @cached_property
    def _groups(self) -> list[tuple[Ints, list[_Row]]]:
        """Each group's sources, with the rows of its results."""
        rows = _rows(self)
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


class Convolution(Op):
    """Filters that slide along a sequence. Each result is worked out as an affine operator's is.

    The sources are positions × channels, padding included, and the results are positions × filters. The channels
    and the filters both fall into `groups` equal runs, and a filter reads only the channels of its own.
    """

    code, name = 22, "convolution"
    layout = "weights", "biases", "shifts", ("channels", "taps", "stride", "dilation", "groups", "rectify")
    item_bytes: ClassVar = Affine.item_bytes

    weights: Ints  # filters × taps × the channels of a group
    biases: Ints  # one a filter
    shifts: Ints  # one a filter
    channels: int
    taps: int
    stride: int
    dilation: int
    groups: int
    rectify: int

    @property
    def width(self) -> int:
        """The weights of a filter."""
        return self.taps * (self.channels // self.groups)

    def check(self) -> None:
        sizes, filters = [self.channels, self.taps, self.stride, self.dilation, self.groups], len(self.biases)
        require(within(sizes, 1, 32767) and self.rectify in (0, 1), "convolution settings")
        require(filters and not (filters % self.groups or self.channels % self.groups), "convolution groups")
        require(not (self.results % filters or len(self.sources) % self.channels), "convolution sizes")
        last = (self.results // filters - 1) * self.stride + (self.taps - 1) * self.dilation
        require(last < len(self.sources) // self.channels, "convolution sizes")
        require(len(self.weights) == filters * self.width and len(self.shifts) == filters, "convolution sizes")
        require(self.results * self.width <= MAX_PRODUCTS, "convolution sizes")
        _check_rows(self)

    def _patches(self) -> list[list[int]]:
        """For each position, and within it each group, the registers that a filter's weights multiply."""
        each, step = self.channels // self.groups, self.dilation * self.channels
        patches = []
        for position in range(self.results // len(self.biases)):
            for group in range(self.groups):
                first = position * self.stride * self.channels + group * each
                starts = range(first, first + self.taps * step, step)
                patches.append([source for at in starts for source in self.sources[at : at + each]])
        return patches

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        return self.unrolled.step(registers, state)

    @cached_property
    def unrolled(self) -> Affine:
        """The affine operator that gives the same results."""
        sources = [source for patch in self._patches() for source in patch]
        operands = {"weights": self.weights, "biases": self.biases, "shifts": self.shifts}
        return Affine(sources, self.results, **operands, width=self.width, rectify=self.rectify)


class MaxPool(Op):
    """The largest of each run of sources. The runs are of equal length, one for each result."""

    code, name = 23, "max pool"

    def check(self) -> None:
        require(self.sources and len(self.sources) % self.results == 0, "max pool sizes")

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs, width = self.read(registers), len(self.sources) // self.results
        return [max(inputs[at : at + width]) for at in range(0, len(inputs), width)]


def _rows(op: Affine | Convolution) -> list[_Row]:
    width = op.width
    return [(op.weights[i * width : (i + 1) * width], op.biases[i], op.shifts[i]) for i in range(len(op.biases))]


def _check_rows(op: Affine | Convolution) -> None:
    require(all(sum(map(abs, weights)) <= INT32_MAX for weights, _, _ in _rows(op)), f"{op.name} weights")
    require(within(op.biases, -(1 << 61), 1 << 61) and within(op.shifts, 0, 61), f"{op.name} bias or shift")


OPERATORS: tuple[type[Op], ...] = (Affine, Convolution, MaxPool)
