"""Nonlinear arithmetic on real values: functions, products and maxima."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.ops.registers import MAX_REGISTERS
from edge.ops.tables import Table
from export.arrays import Array
from export.lower import curves, kernels
from export.lower.builder import Bounds, Builder, Pending
from export.lower.curves import Function
from export.lower.linear import Linear, Quantized, constants, stack, variables


@dataclass(frozen=True)
class _Mapping:
    """Values that are one function of each entry of an argument."""

    source: Pending
    function: Function


def _table(
    builder: Builder, argument: Linear, function: Function, ends: tuple[float, float], bounds: Bounds
) -> Quantized:
    """The function between these ends, and constant beyond them."""
    curve, (low, high) = curves.fit_curve(function, *ends, builder.choose(curves.ACCURACY_BITS)), bounds
    choice = builder.choices[-1]
    bits = curves.fraction_bits(max(high.max() - curve.low, curve.low - low.min(), curve.high - curve.low) / curve.step)
    positions = builder.store(argument.scaled(1.0, -curve.low), curve.step / 2**bits)
    choice.op = len(builder.ops)
    op = Table(positions.registers, len(argument), values=curve.values, sizes=[len(curve.values)], cell_bits=[bits])
    lows, highs = (np.full(len(argument), end) for end in curve.extremes)
    return builder.append(op, curve.scale, curve.offset, (lows, highs))


def _tabulate(builder: Builder, pending: Pending) -> Linear:
    if pending.stored is None:
        argument, function = builder.settle(pending.argument), pending.function
        low, high = (np.clip(end, *pending.domain) for end in builder.bounds(argument))
        pieces = curves.pieces(function, *curves.domain(function, (low.min(), high.max()), builder.observed(argument)))
        pending.stored, *others = (_table(builder, argument, function, ends, (low, high)) for ends in pieces)
        if others:  # each further piece adds what the function gains along it
            total = sum((table.linear for table in others), pending.stored.linear)
            pending.stored = builder.store(total.scaled(1.0, -function(np.array(pieces)[1:, 0]).sum()))
    return pending.stored.linear


def _resolve(builder: Builder, pending: Pending, part: Linear) -> Linear:
    summed = None if pending.stored else kernels.kernel_sum(builder, pending, part)
    if summed is not None:
        return summed
    return _tabulate(builder, pending).transform(part.matrix[:, pending.first : pending.first + len(pending.argument)])


def _as_mapping(builder: Builder, value: Linear) -> _Mapping | None:
    """Where values are the same sum of pending functions of one argument, entry by entry."""
    parts = [(pending, part) for pending in builder.pending if (part := pending.part_of(value)).matrix.nnz]
    if not parts or value.matrix.indices.min() < MAX_REGISTERS or np.ptp(value.offset):
        return None
    for pending, part in parts:
        complete = np.array_equal(part.matrix.indices, pending.first + np.arange(len(pending.argument)))
        same = pending.argument is parts[0][0].argument and (part.terms == 1).all() and not np.ptp(part.matrix.data)
        if not (complete and same):
            return None
    terms, offset = [(pending.function, part.matrix.data[0]) for pending, part in parts], value.offset[0]
    return _Mapping(parts[0][0], lambda x: offset + sum(gain * function(x) for function, gain in terms))


def _defer(builder: Builder, argument: Linear, function: Function, domain: tuple[float, float]) -> Linear:
    return builder.defer(lambda first: Pending(first, argument, function, _resolve, domain))


def apply(
    builder: Builder, value: Linear, function: Function, domain: tuple[float, float] = (-np.inf, np.inf)
) -> Linear:
    """A function of each value. Functions of functions share one table."""
    if inner := _as_mapping(builder, value):
        return _defer(builder, inner.source.argument, lambda x: function(inner.function(x)), inner.source.domain)
    return _defer(builder, value, function, domain)


def rectify(builder: Builder, value: Linear) -> Linear:
    """Each value, or zero where it is negative (ReLU)."""
    return builder.store(value, rectify=True).linear


def maximum(builder: Builder, a: Linear, b: Linear) -> Linear:
    """The larger of each pair of values."""
    return a + rectify(builder, b - a)


def largest(builder: Builder, rounds: list[Linear]) -> Linear:
    """The entrywise maximum of several, by a tournament."""
    count = len(rounds[0])
    while len(rounds) > 1:
        half = len(rounds) // 2
        winners = maximum(builder, stack(rounds[:half]), stack(rounds[half : 2 * half]))
        rounds = [winners[i * count : (i + 1) * count] for i in range(half)] + rounds[2 * half :]
    return rounds[0]


def _factors(builder: Builder, value: Linear) -> tuple[Array, Array, Array]:
    """Each value as offset + gain × one register. Values that differ only by gain and offset share it."""
    value = builder.settle(value)
    registers, gains, offsets = np.zeros(len(value), int), np.zeros(len(value)), value.offset.copy()
    starts, matrix = value.matrix.indptr[:-1], value.matrix
    single = value.terms == 1
    registers[single], gains[single] = matrix.indices[starts[single]], matrix.data[starts[single]]
    several = np.flatnonzero(value.terms > 1)
    if len(several):
        leads = matrix.data[starts[several]]
        forms = value[several].scaled(1 / leads)
        rows = (slice(*forms.matrix.indptr[i : i + 2]) for i in range(len(forms)))
        keys = [forms.matrix.indices[row].tobytes() + forms.matrix.data[row].astype("f4").tobytes() for row in rows]
        _, first, which = np.unique(np.array(keys, object), return_index=True, return_inverse=True)
        stored = builder.store(Linear(forms.matrix[first], np.zeros(len(first))))
        registers[several], gains[several] = np.array(stored.registers)[which], leads * stored.scale[which]
        offsets[several] += leads * stored.offset[which]
    return registers, gains, offsets


def _both(builder: Builder, a: Linear, b: Linear, combine: Callable[[Array, Array], Array]) -> Linear | None:
    """Two functions of one argument as one."""
    first, second = _as_mapping(builder, a), _as_mapping(builder, b)
    if not first or not second or first.source.argument is not second.source.argument:
        return None
    return _defer(
        builder, first.source.argument, lambda x: combine(first.function(x), second.function(x)), first.source.domain
    )


def multiply(builder: Builder, a: Linear, b: Linear) -> Linear:
    """The product of each pair of values."""
    if (joined := _both(builder, a, b, np.multiply)) is not None:
        return joined
    left, left_gain, left_offset = factors = _factors(builder, a)
    right, right_gain, right_offset = factors if b is a else _factors(builder, b)
    both = left_gain * right_gain != 0
    known = {(register, register): square for register, square in builder.squares.items()}
    pairs = list(zip(left[both].tolist(), right[both].tolist()))
    if new := sorted(set(pairs) - set(known)):
        stored = builder.multiply(*np.array(new).T)
        known |= dict(zip(new, zip(stored.registers, np.log2(stored.scale).round().astype(int).tolist())))
        builder.squares |= {pair[0]: known[pair] for pair in new if pair[0] == pair[1]}
    places, shifts = np.zeros((2, len(a)), int)
    places[both], shifts[both] = np.array([known[pair] for pair in pairs]).reshape(-1, 2).T
    return (
        variables(places).scaled(left_gain * right_gain * 2.0**shifts)
        + variables(left).scaled(left_gain * right_offset)
        + variables(right).scaled(right_gain * left_offset)
        + constants(left_offset * right_offset)
    )


def divide(builder: Builder, a: Linear, b: Linear) -> Linear:
    """The quotient of each pair of values."""
    joined = _both(builder, a, b, np.divide)
    return multiply(builder, a, apply(builder, b, np.reciprocal)) if joined is None else joined


def softmax(builder: Builder, value: Linear) -> Linear:
    """Over all the values."""
    count, value = len(value), builder.store(value).linear
    top = builder.store(largest(builder, [value[[i]] for i in range(count)])).linear
    weights = builder.settle(apply(builder, value - top[[0] * count], np.exp, (-np.inf, 0.0)))
    share = apply(builder, weights.transform(np.ones(count)), np.reciprocal, (1.0, count))
    return multiply(builder, weights, builder.settle(share)[[0] * count])
