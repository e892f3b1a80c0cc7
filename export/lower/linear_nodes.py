"""Lowers the ONNX operators that are linear. ONNX Runtime itself shows what each one does with its input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import onnx
from scipy import sparse

from export.arrays import Array
from export.lower.linear import Linear, Sparse, stack
from export.lower.tensors import Context, Lowering, Node, Tensor

_PROBE = 2.0**60  # so large that a bias is lost in the rounding, and a power of two, so that a weight is not
_MOVES = "ArrayFeatureExtractor Concat Expand Flatten Gather Reshape Slice Split Squeeze Tile Transpose Unsqueeze"
_MIXES = "AveragePool BatchNormalization Gemm GlobalAveragePool LinearRegressor MatMul Pad ReduceMean ReduceSum"


def _require_fixed(node: Node, inputs: Sequence[Tensor | None]) -> None:
    if any(tensor and tensor.values is not None for tensor in inputs):
        raise node.unsupported("with settings that depend on the input")


def _move(context: Context, node: Node, inputs: Sequence[Tensor | None]) -> list[Linear]:
    """An operator that only rearranges: it is run on the values' own numbers."""
    moved = len(inputs) if node.proto.op_type == "Concat" else 1
    _require_fixed(node, inputs[moved:])
    inputs = [Tensor(tensor.example, tensor.linear) for tensor in inputs[:moved] if tensor] + list(inputs[moved:])
    values = stack(node.variable_inputs(inputs))
    orders = node.remember("orders", lambda: node.alone(inputs)(np.arange(len(values))))
    return [values[order.ravel().astype(int)] for order in orders]


def jacobian(node: Node, inputs: Sequence[Tensor | None], size: int) -> tuple[Sparse, Array]:
    """The node's matrix and offset."""
    run, probe = node.alone(inputs), np.zeros(size)
    offset, rows, weights = run(probe)[0].astype(float).ravel(), [], []
    for i in range(size):
        probe[i] = _PROBE
        column = run(probe)[0].ravel() - offset
        probe[i] = 0
        rows.append(np.flatnonzero(column))
        weights.append(column[rows[-1]] / _PROBE)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array(
        (np.concatenate(weights), np.concatenate(rows), starts), (len(offset), size)
    ).tocsr(), offset


def mix(context: Context, node: Node, inputs: Sequence[Tensor | None]) -> Linear:
    """An operator whose results are weighted sums of one input."""
    variable = node.variable_inputs(inputs)
    if sum(bool(tensor and tensor.values is not None) for tensor in inputs) > 1:
        raise node.unsupported("of two values that both depend on the input")
    if node.get("post_transform", "NONE") != "NONE" or node.get("training_mode"):
        raise node.unsupported("with a post-transform, or in training mode")
    value = variable[0]
    matrix, offset = node.remember("jacobian", lambda: jacobian(node, inputs, len(value)))
    if node.proto.op_type == "Conv":  # inputs of one scale let every position share its weights
        return context.builder.store(value, alike=True).linear.transform(matrix, offset)
    fused = value.transform(matrix, offset)
    if fused.matrix.nnz > 2 * (matrix.nnz + value.matrix.nnz):  # as a dense layer after a pooling would
        return context.builder.store(value).linear.transform(matrix, offset)
    return fused


def _sum(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    first, *rest = (tensor.spread(node.shape) for tensor in inputs)
    total = sum(rest, first)
    return total.scaled(1 / len(inputs)) if node.proto.op_type == "Mean" else total


def _scaler(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    offset, scale = (np.broadcast_to(node.get(name), node.shape).ravel() for name in ("offset", "scale"))
    return inputs[0].linear.scaled(scale, -offset * scale)


def _same(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    floats = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
    if node.proto.op_type == "Cast" and node.get("to") not in floats:
        raise node.unsupported("to a type other than float or double")
    if node.proto.op_type == "Imputer" and not np.isnan(node.get("replaced_value_float", 0.0)):
        raise node.unsupported("of a value other than NaN")
    return inputs[0].linear


LOWERINGS: dict[str, Lowering] = {
    **dict.fromkeys(_MOVES.split(), _move),
    **dict.fromkeys(_MIXES.split(), mix),
    **dict.fromkeys(("Add", "Sum", "Mean"), _sum),
    **dict.fromkeys(("Identity", "Cast", "Dropout", "Imputer"), _same),
    "Sub": lambda context, node, inputs: inputs[0].spread(node.shape) - inputs[1].spread(node.shape),
    "Neg": lambda context, node, inputs: inputs[0].linear.scaled(-1.0),
    "Scaler": _scaler,
}
