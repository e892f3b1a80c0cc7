"""Adds the operators that monitors use over time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from edge.ops.filters import FILTER_BITS, GAINS_PER_STAGE, FilterBank, Median, RowWindow, WindowMean
from edge.ops.fixed_point import INT32_MAX, ONE
from edge.ops.functions import Ratio
from edge.ops.guards import Despike, Ratchet
from export.arrays import Array
from export.lower.builder import Builder
from export.lower.linear import Linear, Quantized, rounded

_WINDOW_BLOCKS = 16
_RECOVERY = ONE // 10  # that a ratchet lets through: less than the trigger takes for a repair


class StrayLimits(NamedTuple):
    """How far an index may move without waiting to be confirmed."""

    step: float  # from one reading to the next
    first: float  # from 0, at the first reading
    spacing: int  # the usual ticks between readings


def filter_bank(builder: Builder, drives: Linear, rates_per_tick: Array, follows: Array) -> Quantized:
    """First-order filters. At a restart each begins at its drive if it follows, and else at zero."""
    # A drive that is one register, scaled, needs no arithmetic: keep those apart from the rest.
    kinds = [rows for rows in (np.flatnonzero(drives.terms == 1), np.flatnonzero(drives.terms != 1)) if len(rows)]
    parts, order = [builder.store(drives[rows]) for rows in kinds], np.argsort(np.concatenate(kinds))
    registers, scale, offset = (
        np.concatenate(own)[order] for own in zip(*((p.registers, p.scale, p.offset) for p in parts))
    )
    stored = Quantized(registers.tolist(), scale, offset)
    gains = rounded(-np.expm1(-np.outer(rates_per_tick, 2.0 ** np.arange(GAINS_PER_STAGE))) * 2**FILTER_BITS)
    starts = rounded(-stored.offset / stored.scale * (follows == 0))
    op = FilterBank(stored.registers, len(drives), gains=gains, starts=starts, follows=rounded(follows))
    low, high = builder.bounds(stored.linear)
    return builder.append(op, stored.scale, stored.offset, (np.minimum(low, 0), np.maximum(high, 0)))


def ratio(builder: Builder, above: Quantized, below: Quantized, floor: float, bits: int) -> Quantized:
    """One value over another, which is held at `floor` or more. Neither has an offset."""
    low, high = builder.bounds(above.linear)
    op = Ratio(above.registers + below.registers, fraction_bits=bits, min_denominator=round(floor / below.scale[0]))
    bounds = np.minimum(low, 0) / floor, np.maximum(high, 0) / floor
    return builder.append(op, above.scale[0] / below.scale[0] / 2**bits, 0.0, bounds)


def window(builder: Builder, values: Linear, ticks: int, restart: Quantized | None = None) -> Quantized:
    """Moving means, and after them how full the window is. It is emptied whenever `restart` is not zero."""
    stored = builder.store(values)
    low, high = builder.bounds(stored.linear)
    blocks = min(_WINDOW_BLOCKS, max(ticks, 2))
    sources = stored.registers + (restart.registers if restart else [])
    op = WindowMean(sources, len(values) + 1, block_ticks=max(1, ticks // blocks), blocks=blocks)
    scale, offset = np.append(stored.scale, 1 / ONE), np.append(stored.offset, 0)
    return builder.append(op, scale, offset, (np.append(low, 0), np.append(high, 1)))


def row_window(builder: Builder, samples: Array) -> tuple[Quantized, int]:
    """The channels' last rows, oldest first, and the register that is ONE once there are enough of them.

    `samples` has the registers of a whole window for each of the builder's samples.
    """
    channels, size = builder.channels, samples.shape[1]
    scale = np.where(channels.scale == 0, 1.0, channels.scale)  # a constant's register is 0, so any scale serves
    low, high = builder.bounds(channels.linear)
    scales, offsets, lows, highs = (
        np.append(np.resize(each, size), last)
        for each, last in ((scale, 1 / ONE), (channels.offset, 0), (low, 0), (high, 1))
    )
    stored = builder.append(RowWindow(channels.registers, size + 1), scales, offsets, (lows, highs))
    builder.samples[:, stored.registers[:size]] = samples
    return stored[:size], stored.registers[size]


def median(builder: Builder, value: Linear, spacing: int, length: int) -> Quantized:
    """The moving median over `length` places of `spacing` ticks."""
    stored = builder.store(value)
    op = Median(stored.registers, spacing=spacing, length=length)
    return builder.append(op, stored.scale, stored.offset, builder.bounds(stored.linear))


def despike(builder: Builder, index: Quantized, limits: StrayLimits, settling: int, start_readings: int) -> Quantized:
    """The results of `Despike`, for an index that is stored with ONE counts to 1."""
    step, first = (min(round(limit * ONE), INT32_MAX) for limit in (limits.step, limits.first))
    op = Despike(
        index.registers[:1],
        4,
        tolerance=step,
        spacing=limits.spacing,
        first_tolerance=first,
        settling=settling,
        start_readings=start_readings,
    )
    low, high = builder.bounds(index.linear)
    bounds = np.append(low[0], [0, 0, 0]), np.append(high[0], [1, INT32_MAX, 1])
    return builder.append(op, [1 / ONE, 1 / ONE, 1, 1], 0.0, bounds)


def ratchet(builder: Builder, index: int, coverage: int) -> int:
    """From the registers of an index and its coverage, that of one which never falls back as after a repair."""
    low, high = builder.counts[[index]].T / ONE
    return builder.append(Ratchet([index, coverage], slack=_RECOVERY), 1 / ONE, 0.0, (low, high)).registers[0]
