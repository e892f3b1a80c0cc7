"""Lowers ONNX's LSTM and GRU: one operator for each direction of a layer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from edge.ops import recurrent
from edge.ops.base import MAX_PRODUCTS
from edge.ops.recurrent import MAX_INPUT, MAX_STEPS, SUM_BITS, TABLE_BITS, UNITY, Gru, Lstm, Recurrent
from export.arrays import Array
from export.lower.builder import Builder
from export.lower.linear import Linear, constants, rounded, stack
from export.lower.tensors import Context, Lowering, Node, Tensor

_KINDS: dict[str, type[Recurrent]] = {"LSTM": Lstm, "GRU": Gru}
_ACTIVATIONS = {"LSTM": [b"sigmoid", b"tanh", b"tanh"], "GRU": [b"sigmoid", b"tanh"]}
_WEIGHT_BITS = (31, 15, 7)
_SIGMOID = rounded(UNITY * expit(np.arange(-16, 16.001, 2.0 ** (TABLE_BITS - SUM_BITS))))
_HEADROOM = 16  # an input is followed up to this many times the farthest that the samples take it


@dataclass(frozen=True)
class _Steps:
    """A layer's input: value = offset + register / 2^shift × scale, with one scale and offset for each feature."""

    registers: Array  # steps × features
    scale: Array
    offset: Array
    shift: int


def _refuse_variants(node: Node, inputs: Sequence[Tensor | None], steps: int) -> None:
    lengths, hidden, cell, peepholes = [*inputs, *[None] * 8][4:8]
    usual = _ACTIVATIONS[node.proto.op_type]
    named = [name.lower() for name in node.get("activations", usual)]
    faults = {
        "with weights, lengths or an initial state that depend on the input": any(
            tensor and tensor.values is not None for tensor in inputs[1:]
        ),
        "with activations other than sigmoid and tanh": named not in (usual, 2 * usual),
        "with peepholes": peepholes and peepholes.example.any(),
        "with an initial state other than zero": any(state and state.example.any() for state in (hidden, cell)),
        "over a part of its window": lengths and (lengths.example != steps).any(),
        "with clip or input_forget": node.get("clip") is not None or node.get("input_forget"),
        "with layout 1": node.get("layout"),  # ONNX Runtime, which checks each conversion, cannot run it
        f"over more than {MAX_STEPS:,} steps": steps > MAX_STEPS,
    }
    for detail, found in faults.items():
        if found:
            raise node.unsupported(detail)


def _quantize_steps(builder: Builder, value: Linear, features: int) -> _Steps:
    """The registers that the values are in, if each feature has one scale throughout, and else new ones."""
    value = builder.settle(value)
    low, high = (end.reshape(-1, features) for end in builder.bounds(value))
    low, high, seen = low.min(axis=0), high.max(axis=0), builder.observed(value).reshape(-1, features)
    if len(seen):
        slack = _HEADROOM * np.ptp(seen, axis=0).max()
        low, high = np.maximum(low, seen.min(axis=0) - slack), np.minimum(high, seen.max(axis=0) + slack)
    if (value.terms == 1).all():
        scale, offset = value.matrix.data.reshape(-1, features), value.offset.reshape(-1, features)
        if (scale == scale[0]).all() and (offset == offset[0]).all():
            counts = abs((np.array([low, high]) - offset[0]) / scale[0]).max()
            shift = int(np.ceil(np.log2(max(counts / MAX_INPUT, 1))))
            return _Steps(value.matrix.indices.reshape(-1, features), scale[0] * 2**shift, offset[0], shift)
    steps, middle = len(value) // features, (low + high) / 2
    scale = np.where(high > low, (high - low) / 2, 1.0) / MAX_INPUT
    stored = builder.store(value.scaled(1.0, -np.tile(middle, steps)), np.tile(scale, steps))
    return _Steps(np.reshape(stored.registers, (steps, features)), stored.scale[:features], middle, 0)


def _pack(node: Node, steps: _Steps, weights: Sequence[Array], kept: int, bits: int) -> Recurrent:
    """One direction's operator, from ONNX's W, R and B. Each row of weights gets the finest scale that fits."""
    kind, (on_input, on_hidden, bias) = _KINDS[node.proto.op_type], weights
    rows, units = on_hidden.shape
    input_bias, hidden_bias = bias[:rows] + on_input @ steps.offset, bias[rows:]
    biases = input_bias + hidden_bias
    if kind is Gru:
        biases = np.concatenate([biases[:-units], input_bias[-units:], hidden_bias[-units:]])
    parts = on_input * steps.scale * 2**SUM_BITS, on_hidden / UNITY * 2**SUM_BITS
    biases = biases * 2**SUM_BITS
    fullness = [abs(part).max(axis=1) / (2**bits - 1) for part in parts]
    fullness += [2 * abs(part).sum(axis=1) / recurrent.MAX_ROW_SUM for part in parts]  # half is left for rounding
    fullness += [np.full(rows, max(abs(biases).max() / recurrent.MAX_BIAS, 0.5**recurrent.MAX_SHIFT))]
    shifts = np.floor(-np.log2(np.max(fullness, axis=0))).clip(0)
    return kind(
        steps.registers.ravel().tolist(),
        results=(kept + kind.cells) * units,
        input_weights=rounded(parts[0] * 2 ** shifts[:, None]),
        hidden_weights=rounded(parts[1] * 2 ** shifts[:, None]),
        biases=rounded(biases * 2 ** np.concatenate([shifts[: 3 * units], shifts[-units:]])),
        shifts=rounded(shifts),
        sigmoid=_SIGMOID,
        width=steps.registers.shape[1],
        units=units,
        input_shift=steps.shift,
        reset_after=int(bool(node.get("linear_before_reset"))),
    )


def _is_read(node: Node, name: str) -> bool:
    graph = node.model.graph
    return bool(name) and (any(name in other.input for other in graph.node) or graph.output[0].name == name)


def _layer(context: Context, node: Node, inputs: Sequence[Tensor | None]) -> list[Linear]:
    """Y, Y_h and an LSTM's Y_c."""
    sequence, on_input, on_hidden, bias = [*inputs, None][:4]
    assert sequence and on_input and on_hidden
    (length, batch, features), (directions, rows, units) = sequence.example.shape, on_hidden.example.shape
    _refuse_variants(node, inputs, length)
    if length * rows * (features + units) > MAX_PRODUCTS:
        raise node.unsupported(f"of more than {MAX_PRODUCTS:,} multiplications a window")
    builder, biases = context.builder, bias.example if bias else np.zeros((directions, 2 * rows))
    steps = _quantize_steps(builder, sequence.linear, features)
    kept = length if _is_read(node, node.proto.output[0]) else 1
    parts = []
    backwards = np.array([node.get("direction") == "reverse", True][:directions])
    for direction, backward in enumerate(backwards):
        weights = [own[direction].astype(float) for own in (on_input.example, on_hidden.example, biases)]
        for registers in steps.registers.reshape(length, batch, features).swapaxes(0, 1):
            ordered = _Steps(registers[::-1] if backward else registers, steps.scale, steps.offset, steps.shift)
            op = _pack(node, ordered, weights, kept, builder.choose(_WEIGHT_BITS))
            reach = np.where(np.arange(op.results) < kept * units, 1.0, length)
            parts.append(builder.append(op, 1 / UNITY, 0.0, (-reach, reach)).linear)
    results = stack(parts)
    places = np.arange(len(results)).reshape(directions, batch, -1, units)
    states = places[:, :, :kept].copy()
    states[backwards] = states[backwards, :, ::-1]
    every_step = results[states.transpose(2, 0, 1, 3).ravel()] if kept == length else constants([])
    return [every_step, results[places[:, :, kept - 1].ravel()], results[places[:, :, -1].ravel()]]


LOWERINGS: dict[str, Lowering] = dict.fromkeys(_KINDS, _layer)
