"""LSTM and GRU over many windows at once, with the same bits as their own `step`."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from edge.ops.recurrent import MAX_INPUT, MAX_RECALLED, SUM_BITS, TABLE_BITS, UNITY, VALUE_BITS, Lstm, Recurrent
from export.arrays import Array

Interpolate = Callable[[Array, Array, Array, Array], Array]


def _shift(values: Array, bits: int) -> Array:
    return np.asarray((values + (1 << bits >> 1)) >> bits)


@lru_cache(maxsize=1)
def _at_every_position(points: tuple[int, ...], interpolate: Interpolate) -> Array:
    """Looking a value up is many times quicker than interpolating it."""
    positions = np.arange((len(points) - 1 << TABLE_BITS) + 1)[:, None]
    table = interpolate(positions, np.array(points), np.array([len(points)]), np.array([TABLE_BITS]))
    return table.clip(0, UNITY)


class _Layer:
    """Arrays are units × windows. The operator's limits keep every sum exact in doubles, which multiply quickly."""

    def __init__(self, op: Recurrent, interpolate: Interpolate) -> None:
        factors = 0.5 ** np.array(op.shifts).reshape(op.gates, op.units, 1)
        self.input_weights = np.array(op.input_weights, float).reshape(op.gates, op.units, -1) * factors
        self.hidden_weights = np.array(op.hidden_weights, float).reshape(op.gates, op.units, -1) * factors
        self.biases = np.array(op.biases, float).reshape(4, -1, 1) * factors[[0, 1, 2, -1]] + 0.5
        self.table, self.reset_after = _at_every_position(tuple(op.sigmoid), interpolate), op.reset_after

    def rounded(self, products: Array, bias_gate: int) -> Array:
        products += self.biases[bias_gate]
        return np.asarray(np.floor(products, out=products), np.int64)

    def sums(self, gate: int, inputs: Array, hidden: Array) -> Array:
        return self.rounded(self.input_weights[gate] @ inputs + self.hidden_weights[gate] @ hidden, gate)

    def sigmoid(self, sums: Array) -> Array:
        return np.asarray(self.table.take(sums + len(self.table) // 2, mode="clip"))

    def tanh(self, sums: Array) -> Array:
        return np.asarray(2 * self.sigmoid(2 * sums) - UNITY)

    def advance_lstm(self, inputs: Array, hidden: Array, cells: Array) -> Array:
        real = hidden.astype(float)
        admit, output, forget = (self.sigmoid(self.sums(gate, inputs, real)) for gate in range(3))
        cells[:] = _shift(forget * cells + admit * self.tanh(self.sums(3, inputs, real)), VALUE_BITS)
        return _shift(output * self.tanh(_shift(cells, VALUE_BITS - SUM_BITS)), VALUE_BITS)

    def advance_gru(self, inputs: Array, hidden: Array, cells: Array) -> Array:
        real = hidden.astype(float)
        update, reset = (self.sigmoid(self.sums(gate, inputs, real)) for gate in range(2))
        if self.reset_after:
            sums = self.rounded(self.hidden_weights[2] @ real, 3).clip(-MAX_RECALLED, MAX_RECALLED)
            recalled = _shift(reset * sums, VALUE_BITS)
        else:
            recalled = self.rounded(self.hidden_weights[2] @ _shift(reset * hidden, VALUE_BITS).astype(float), 3)
        candidates = self.tanh(self.rounded(self.input_weights[2] @ inputs, 2) + recalled)
        return np.asarray(candidates + _shift(update * (hidden - candidates), VALUE_BITS))


def unroll(op: Recurrent, sources: Array, interpolate: Interpolate) -> Array:
    """The results for each row of the sources' values. `interpolate` is that of a table operator."""
    layer, windows = _Layer(op, interpolate), len(sources)
    advance = layer.advance_lstm if isinstance(op, Lstm) else layer.advance_gru
    inputs = _shift(sources.T, op.input_shift).clip(-MAX_INPUT, MAX_INPUT).astype(float, order="C")
    states, cells = [np.zeros((op.units, windows), np.int64)], np.zeros((op.cells * op.units, windows), np.int64)
    for step in inputs.reshape(op.steps, op.width, windows):
        states.append(advance(step, states[-1], cells))
    return np.vstack([*states[-op.kept_steps :], cells]).T
