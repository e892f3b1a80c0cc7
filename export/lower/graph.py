"""Lowers an ONNX graph, node by node, onto a `Builder`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import onnx
from onnx import numpy_helper

from export.arrays import Array
from export.lower.builder import Builder, Linear, stack
from firmware_bridge.errors import BoardlifeError


@dataclass(frozen=True)
class _Context:
    builder: Builder
    ticks_per_unit: float


Value = Linear | Array | None  # None for the inputs that the runtime itself supplies


def _as_linear(value: Value, width: int) -> Linear:
    if isinstance(value, Linear):
        return value
    return Linear(np.zeros((width, 1)), np.broadcast_to(np.ravel(np.asarray(value, float)), width))


def _sum(sign: int) -> Callable[..., Linear]:
    def lower(context: _Context, a: Value, b: Value) -> Linear:
        width = max(len(value) for value in (a, b) if isinstance(value, Linear))
        both = stack([_as_linear(a, width), _as_linear(b, width)])
        return both.transform(np.hstack([np.eye(width), sign * np.eye(width)]))

    return lower


def _lag(
    context: _Context, drives: Linear, state: None, dt: None, restart: None, rates: Array, follows: Array
) -> Linear:
    return context.builder.lags(drives, rates / context.ticks_per_unit, follows).linear


_LOWERINGS: dict[str, Callable[..., Linear]] = {
    "Add": _sum(1),
    "Sub": _sum(-1),
    "Identity": lambda context, x: x,
    "MatMul": lambda context, x, matrix: x.transform(matrix.T),
    "Relu": lambda context, x: context.builder.store(x, rectify=True).linear,
    "Lag": _lag,
}


def lower_graph(model: onnx.ModelProto, builder: Builder, inputs: Linear, ticks_per_unit: float = 1.0) -> Linear:
    """The graph's first output, given its first input."""
    graph, context = model.graph, _Context(builder, ticks_per_unit)
    values: dict[str, Value] = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    values[graph.input[0].name] = inputs
    for node in graph.node:
        if node.op_type not in _LOWERINGS:
            raise BoardlifeError(f"the ONNX operator {node.op_type} is not supported")
        values[node.output[0]] = _LOWERINGS[node.op_type](context, *map(values.get, node.input))
    result = values[graph.output[0].name]
    assert isinstance(result, Linear)
    return result
