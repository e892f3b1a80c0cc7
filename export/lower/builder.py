"""Builds an integer program from real-valued arithmetic, choosing each register's scale from its range."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edge import program
from edge.bundle import Channel, Output
from edge.fixed import ONE
from edge.program import FIRST_CHANNEL, LAG_BITS, LAG_POWERS, Op
from export.arrays import Array

_WINDOW_BLOCKS = 32


@dataclass(frozen=True)
class Linear:
    """Real values as an affine function of the registers. It costs nothing until it is stored."""

    matrix: Array  # values × registers; registers added later count as zero columns
    offset: Array

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, rows: slice | list[int] | Array) -> Linear:
        return Linear(self.matrix[rows], self.offset[rows])

    def transform(self, matrix: ArrayLike, offset: ArrayLike = 0.0) -> Linear:
        matrix = np.atleast_2d(np.asarray(matrix, float))
        return Linear(matrix @ self.matrix, matrix @ self.offset + np.asarray(offset, float))


def stack(parts: Sequence[Linear]) -> Linear:
    width = max(part.matrix.shape[1] for part in parts)
    matrices = [np.pad(part.matrix, ((0, 0), (0, width - part.matrix.shape[1]))) for part in parts]
    return Linear(np.vstack(matrices), np.concatenate([part.offset for part in parts]))


@dataclass(frozen=True)
class Stored:
    """Real values that each have a register of their own: value = offset + register × scale."""

    registers: list[int]
    scale: Array
    offset: Array

    @property
    def linear(self) -> Linear:
        matrix = np.zeros((len(self.registers), max(self.registers) + 1))
        matrix[np.arange(len(self.registers)), self.registers] = self.scale
        return Linear(matrix, self.offset)

    def output(self, i: int, name: str, unit: str, in_status: bool = False) -> Output:
        return Output(name, unit, self.registers[i], in_status, float(self.offset[i]), float(self.scale[i]))


class Builder:
    def __init__(self, channels: Sequence[Channel], full_scale: float) -> None:
        """A stored value reaches `full_scale` counts while the channels are within their expected ranges."""
        self.ops: list[Op] = []
        self._full_scale = full_scale
        ends = np.array([[(end - c.offset) * c.gain for end in c.expected] for c in channels])
        self._ranges = np.vstack([np.zeros((FIRST_CHANNEL, 2)), np.sort(ends)])  # of each register, in counts
        self.channels = Stored(
            list(range(FIRST_CHANNEL, self.registers)),
            np.array([1 / c.gain for c in channels]),
            np.array([c.offset for c in channels]),
        )

    @property
    def registers(self) -> int:
        return len(self._ranges)

    def bounds(self, value: Linear) -> tuple[Array, Array]:
        """Interval arithmetic: limits that the values cannot pass."""
        low, high = self._ranges[: value.matrix.shape[1]].T
        middle, reach = (
            value.matrix @ ((low + high) / 2) + value.offset,
            abs(value.matrix) @ ((high - low) / 2),
        )
        return middle - reach, middle + reach

    def append(self, op: Op, scale: Array, offset: Array, bounds: tuple[Array, Array]) -> Stored:
        """Add an operator whose results have these scales and real bounds."""
        first = self.registers
        self.ops.append(op)
        ends = np.column_stack([(end - offset) / scale for end in bounds])
        self._ranges = np.vstack([self._ranges, np.sort(ends)])
        return Stored(list(range(first, self.registers)), scale, offset)

    def store(self, value: Linear, scale: ArrayLike | None = None, rectify: bool = False) -> Stored:
        """Give each value a register. With a `scale`, or rectified, zero counts mean zero."""
        low, high = self.bounds(value)
        if scale is None and not rectify and (plain := self._as_stored(value)):
            return plain
        if rectify:
            low, high = np.maximum(low, 0), np.maximum(high, 0)
        offset = (low + high) / 2 if scale is None and not rectify else np.zeros(len(value))
        reach = np.maximum(high - offset, 1e-9 * abs(offset))
        reach = np.maximum(reach, abs(value.matrix).sum(axis=1) * self._full_scale / 2**30)
        chosen = np.where(reach > 0, reach, 1.0) / self._full_scale if scale is None else np.asarray(scale, float)
        chosen = np.broadcast_to(chosen, len(value))
        sources = np.flatnonzero(value.matrix.any(axis=0))
        op = _affine(value.matrix[:, sources] / chosen[:, None], (value.offset - offset) / chosen, sources, rectify)
        return self.append(op, chosen, offset, (low, high))

    def _as_stored(self, value: Linear) -> Stored | None:
        """Values that are each one register scaled need no operator."""
        rows, registers = np.nonzero(value.matrix)
        if not np.array_equal(rows, np.arange(len(value))):
            return None
        return Stored(registers.tolist(), value.matrix[rows, registers], value.offset)

    def lags(self, drives: Linear, rates_per_tick: Array, follows: Array) -> Stored:
        """First-order lags. At a restart each begins at its drive if it follows, and else at zero."""
        stored = self.store(drives)
        exponents = np.outer(rates_per_tick, 2.0 ** np.arange(LAG_POWERS))
        gains = _whole(-np.expm1(-exponents).ravel() * 2**LAG_BITS)
        starts = _whole(-stored.offset / stored.scale * (follows == 0))
        op = Op(program.LAGS, len(drives), stored.registers, (gains, starts, _whole(follows)))
        low, high = self.bounds(drives)
        return self.append(op, stored.scale, stored.offset, (np.minimum(low, 0), np.maximum(high, 0)))

    def ratio(self, pair: Stored, floor: float, bits: int) -> Stored:
        """The first of a pair over the second, which is held at `floor` or more. Neither has an offset."""
        (low, _), (high, _) = self.bounds(pair.linear)
        op = Op(program.RATIO, 1, pair.registers, ([bits, round(floor / pair.scale[1])],))
        scale = pair.scale[:1] / pair.scale[1] / 2**bits
        return self.append(op, scale, np.zeros(1), (np.array([min(low, 0) / floor]), np.array([max(high, 0) / floor])))

    def window(self, values: Linear, ticks: int) -> Stored:
        """Moving means, and after them how full the window is."""
        stored, (low, high) = self.store(values), self.bounds(values)
        blocks = min(_WINDOW_BLOCKS, max(ticks, 2))
        op = Op(program.WINDOW, len(values) + 1, stored.registers, ([max(1, ticks // blocks), blocks],))
        scale, offset = np.append(stored.scale, 1 / ONE), np.append(stored.offset, 0)
        return self.append(op, scale, offset, (np.append(low, 0), np.append(high, 1)))

    def median(self, value: Linear, spacing: int, length: int) -> Stored:
        stored = self.store(value)
        op = Op(program.MEDIAN, 1, stored.registers, ([spacing, length],))
        return self.append(op, stored.scale, stored.offset, self.bounds(value))


def _whole(values: Array) -> list[int]:
    return [math.floor(value + 0.5) for value in values.ravel().tolist()]


def _affine(weights: Array, biases: Array, sources: Array, rectify: bool) -> Op:
    """Each row gets the largest shift at which its sums cannot overflow."""
    room = np.minimum(2**30 / np.maximum(abs(weights).sum(axis=1), 1e-30), 2**60 / np.maximum(abs(biases), 1e-30))
    shifts = np.clip(np.floor(np.log2(room)), 0, 61)
    arrays = (
        _whole(weights * 2 ** shifts[:, None]),
        _whole(biases * 2**shifts),
        _whole(shifts),
        [int(rectify)],
    )
    return Op(program.AFFINE, len(biases), sources.tolist(), arrays)
