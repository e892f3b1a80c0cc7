"""Builds an integer program from real-valued arithmetic, choosing each register's scale from its range."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from edge.bundle.reader import Channel
from edge.ops.base import Op
from edge.ops.functions import Product
from edge.ops.registers import FIRST_CHANNEL, MAX_REGISTERS
from export.arrays import Array
from export.lower import affine, batch
from export.lower.linear import VARIABLES, Linear, Quantized, rounded, variables
from firmware_bridge.errors import BoardlifeError

Bounds = tuple[Array, Array]
WEIGHT_BITS = (31, 15, 7)
_COARSEST = 16  # times the scale asked for, for the sake of speed
TRUST = 2**11
INT16_MAX = 2**15 - 1


@dataclass
class Choice:
    """A place where precision may be traded for bytes, or for speed."""

    options: int
    op: int  # which operator it sizes
    for_speed: bool = False


@dataclass
class Pending:
    """Values that are a function of others, with a variable each but no register yet.

    What becomes of them decides how they are computed: one table for a chain of functions, or a kernel sum.
    """

    first: int
    argument: Linear
    function: Callable[[Array], Array]
    resolve: Callable[[Builder, Pending, Linear], Linear]  # a linear function of the values, in registers
    domain: tuple[float, float] = (-np.inf, np.inf)  # what is known of the argument beyond its bounds
    stored: Quantized | None = None

    def part_of(self, value: Linear) -> Linear:
        """The terms of `value` that are in these pending values."""
        matrix = value.matrix.copy()
        matrix.data[(matrix.indices < self.first) | (matrix.indices >= self.first + len(self.argument))] = 0
        return Linear(matrix, np.zeros(len(value)))

    def rectified(self, builder: Builder, value: Linear) -> Linear | None:
        """The ReLU of `value` in registers, if the operator that works out these values can give it directly."""
        return None


@dataclass
class Builder:
    """A stored value reaches `full_scale` counts while the channels are within `ranges`."""

    all_channels: Sequence[Channel]
    ranges: Sequence[tuple[float, float]]
    full_scale: float
    rows: Array | None = None  # samples of the channels' registers; every operator is run on them
    levels: Mapping[int, int] = field(default_factory=dict)  # the option for each choice; the finest if absent
    quick: bool = False  # whether to give up a few bits, so that each sum's result is simply its high word
    trust: float = TRUST  # interval arithmetic is followed up to this many times the range that the samples span

    def __post_init__(self) -> None:
        channels = self.all_channels
        self.ops: list[Op] = []
        self.choices: list[Choice] = []
        self.pending: list[Pending] = []
        self.squares: dict[int, tuple[int, int]] = {}  # a register's square: its register and its shift
        self.saturations = 0
        ends = np.array([[(end - c.offset) * c.gain for end in own] for c, own in zip(channels, self.ranges)])
        self.counts = np.vstack([np.zeros((FIRST_CHANNEL, 2)), np.sort(ends)])  # each register's range
        rows = np.zeros((0, len(channels))) if self.rows is None else self.rows
        self.samples = np.pad(rows, ((0, 0), (FIRST_CHANNEL, 0))).astype(np.int32)
        scales = np.array([1 / c.gain if c.gain else 0.0 for c in channels])
        self.channels = Quantized(
            list(range(FIRST_CHANNEL, self.registers)), scales, np.array([c.offset for c in channels])
        )

    @property
    def registers(self) -> int:
        return len(self.counts)

    @property
    def typical(self) -> Array:
        """A usual value for each register."""
        return np.asarray(self.samples.mean(axis=0) if len(self.samples) else self.counts.mean(axis=1))

    def begin_model(self, inputs: Quantized, values: Array, levels: Mapping[int, int]) -> None:
        """After operators that keep state: give their results samples, and leave only what follows to choice."""
        self.samples[:, inputs.registers] = ((values - inputs.offset) / inputs.scale).round()
        self.choices, self.levels = [], levels

    def choose(self, options: Sequence[int], for_speed: bool = False) -> int:
        """One of the options, which run from the finest, for the next operator."""
        self.choices.append(Choice(len(options), len(self.ops), for_speed))
        return options[min(self.levels.get(len(self.choices) - 1, 0), len(options) - 1)]

    def coarsening(self, counts: Array) -> int:
        """A factor for the scale of a hidden layer that has these counts at the samples.

        It is 1, or by choice the power of two that brings them within 16 bits, which halves the next layer's work on
        ARM. A count that passes 16 bits later is still right, and only slower.
        """
        bits = int(np.ceil(np.log2(counts.max(initial=INT16_MAX) / INT16_MAX)))
        return self.choose((1, 1 << bits), for_speed=True)

    def defer(self, make: Callable[[int], Pending]) -> Linear:
        """Add pending values, which `make` builds from the number of their first variable."""
        last = self.pending[-1] if self.pending else None
        pending = make(last.first + len(last.argument) if last else MAX_REGISTERS)
        if pending.first + len(pending.argument) > VARIABLES:
            raise BoardlifeError("the model is too large: use a smaller one")
        self.pending.append(pending)
        return variables(pending.first + np.arange(len(pending.argument)))

    def settle(self, value: Linear) -> Linear:
        """The same values, in registers alone."""
        for pending in self.pending:
            if (part := pending.part_of(value)).matrix.nnz:
                value = value - part + pending.resolve(self, pending, part)
        return value

    def observed(self, value: Linear) -> Array:
        """Settled values at each sample."""
        return _evaluate(value, self.samples)

    def replay(self, rows: Array, given: Sequence[int], value: Linear) -> Array:
        """Settled values for other samples, of which `rows` has the registers `given`. No scale changes."""
        samples, first = np.zeros((len(rows), self.registers), np.int32), FIRST_CHANNEL + len(self.all_channels)
        samples[:, given] = rows
        for op in self.ops:
            if not op.state_size:
                samples[:, first : first + op.results] = batch.apply(op, samples)[0]
            first += op.results
        return _evaluate(value, samples)

    def bounds(self, value: Linear) -> Bounds:
        """Limits that settled values cannot pass, by interval arithmetic."""
        matrix, (low, high) = value.matrix[:, : self.registers], self.counts.T
        middle, reach = matrix @ ((low + high) / 2) + value.offset, abs(matrix) @ ((high - low) / 2)
        return self.trusted(middle - reach, middle + reach, self.observed(value))

    def trusted(self, low: Array, high: Array, observed: Array) -> Bounds:
        """Bounds from interval arithmetic, drawn in where they lie far beyond what the samples gave."""
        return within_reason((low, high), observed, self.trust)

    def append(self, op: Op, scale: ArrayLike, offset: ArrayLike, bounds: Bounds) -> Quantized:
        """Add an operator whose results have these scales and real bounds."""
        first = self.registers
        if first + op.results > MAX_REGISTERS:
            raise BoardlifeError(f"the model needs more than {MAX_REGISTERS:,} registers: use a smaller one")
        scales, offsets = (np.broadcast_to(np.asarray(x, float), op.results) for x in (scale, offset))
        results, saturations = batch.apply(op, self.samples)
        self.ops.append(op)
        self.samples, self.saturations = np.hstack([self.samples, results]), self.saturations + saturations
        self.counts = np.vstack([self.counts, np.sort(np.column_stack([(end - offsets) / scales for end in bounds]))])
        return Quantized(list(range(first, self.registers)), scales, offsets)

    def min_quick_scale(self, value: Linear) -> float:
        """The finest at which these settled values can be stored quickly."""
        return float(abs(value.matrix).sum(axis=1).max() * affine.QUICK_MARGIN)

    def store(
        self,
        value: Linear,
        scale: ArrayLike | None = None,
        rectify: bool = False,
        alike: bool = False,
        own: bool = False,
    ) -> Quantized:
        """Give each value a register: a new one if it must be its `own`, and not a channel's.

        With a `scale`, rectified, or all `alike` in scale, zero counts mean zero.
        """
        for pending in self.pending if rectify and scale is None else ():
            if (fused := pending.rectified(self, value)) is not None:
                return self.store(fused)
        value = self.settle(value)
        borrowed = own and (value.matrix.indices < FIRST_CHANNEL + len(self.all_channels)).any()
        if scale is None and not rectify and not borrowed and (value.terms == 1).all():
            plain = Quantized(value.matrix.indices.tolist(), value.matrix.data, value.offset)
            if not alike or (np.ptp(plain.scale) == 0 and np.ptp(plain.offset) == 0):
                return plain
        grouping, (low, high) = affine.group(value), self.bounds(value)
        if grouping.kinds is not None:
            low, high = affine.pooled((low, high), grouping.kinds)
        alike, bits = alike or grouping.is_sliding, self.choose(WEIGHT_BITS)
        if rectify:
            low, high = np.maximum(low, 0), np.maximum(high, 0)
        offset = np.zeros(len(value)) if scale is not None or rectify or alike else (low + high) / 2
        if scale is None:
            reach = np.maximum(high - offset, offset - low) / self.full_scale
            reach = np.maximum(
                reach, np.maximum(abs(value.matrix).sum(axis=1) / 2**29, abs(value.offset - offset) / 2**58)
            )
            # A unit that hardly moves must not get so fine a scale that its weights widen all the others'.
            reach = np.maximum(reach, abs(value.matrix).max(axis=1).toarray().ravel() / (2**bits - 1))
            scale = np.where(reach > 0, reach, 1.0) if not alike else reach.max() or 1.0
            scale = np.maximum(scale, self.min_quick_scale(value) * self.quick)
            if rectify:
                scale = scale * self.coarsening(self.observed(value) / scale)
        elif self.quick and 1 < self.min_quick_scale(value) / np.min(np.asarray(scale)) < _COARSEST:
            scale = np.maximum(scale, self.min_quick_scale(value))
        scales = np.broadcast_to(np.asarray(scale, float), len(value))
        op = affine.pack(value.scaled(1 / scales, -offset / scales), grouping, bits, self.typical, rectify, self.quick)
        order = grouping.order
        stored = self.append(op, scales[order], offset[order], (low[order], high[order]))
        return Quantized(np.array(stored.registers)[np.argsort(order)].tolist(), scales, offset)

    def multiply(self, left: Array, right: Array) -> Quantized:
        """The products of registers, in counts times counts."""
        corners = self.counts[left][:, :, None] * self.counts[right][:, None, :]
        low, high = np.where(left == right, 0, corners.min(axis=(1, 2))), corners.max(axis=(1, 2))
        shifts = np.ceil(np.log2(np.maximum(np.maximum(-low, high) / self.full_scale, 1)))
        op = Product(np.column_stack([left, right]).ravel().tolist(), len(left), shifts=rounded(shifts))
        return self.append(op, 2**shifts, 0.0, (low, high))


def _evaluate(value: Linear, samples: Array) -> Array:
    used = np.unique(value.matrix.indices)
    return np.asarray(samples[:, used] @ value.matrix[:, used].T + value.offset)


def within_reason(bounds: Bounds, observed: Array, trust: float = TRUST) -> Bounds:
    """Bounds through many layers, or over terms that cancel, can be so loose as to leave no bits for the value."""
    if not len(observed):
        return bounds
    low, high = observed.min(axis=0), observed.max(axis=0)
    slack = trust * (high - low).max()
    return (np.maximum(bounds[0], low - slack), np.minimum(bounds[1], high + slack)) if slack else bounds
