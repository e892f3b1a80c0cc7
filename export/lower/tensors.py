"""What the lowering of one ONNX node works with."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, TypeVar

import numpy as np
import onnx
from onnx import helper, numpy_helper

from edge.engines.onnx_model import OnnxModel
from edge.ops.tables import MAX_AXES
from export.arrays import Array
from export.lower.builder import Builder
from export.lower.linear import Linear, Quantized, constants
from firmware_bridge.errors import BoardlifeError

T = TypeVar("T")


def _advice(graph: onnx.GraphProto) -> str:
    """Another way to a bundle, for a model with these inputs."""
    weights = {tensor.name for tensor in graph.initializer}  # older exporters list them as inputs
    shapes = [
        [axis.dim_value or 1 for axis in entry.type.tensor_type.shape.dim]
        for entry in graph.input
        if entry.name not in weights
    ]
    if any(len(shape) > 2 for shape in shapes):
        if any(node.op_type == "Loop" for node in graph.node):
            return "tf2onnx writes a GRU of Keras 3 as a loop, so build that with tf_keras, or use an LSTM"
        return "train it with LSTM, GRU or convolution layers instead, or give its data to `boardlife train sensors`"
    refit = "add its predictions to the data as a column, and fit that with `boardlife train surrogate --target COL`"
    jumps = any(node.op_type == "TopK" for node in graph.node)  # as nearest neighbours do, which no table can follow
    return refit if jumps or sum(map(prod, shapes)) > MAX_AXES else f"if the model is smooth, try --table; or {refit}"


@dataclass(frozen=True)
class Tensor:
    example: Array  # its shape and type, and its value if it is constant
    values: Linear | None = None  # flattened; None for a constant

    @property
    def linear(self) -> Linear:
        return constants(self.example) if self.values is None else self.values

    def spread(self, shape: Sequence[int]) -> Linear:
        """The values, broadcast to a shape."""
        if self.example.shape == tuple(shape):
            return self.linear
        return self.linear[np.broadcast_to(np.arange(self.example.size).reshape(self.example.shape), shape).ravel()]


@dataclass
class Node:
    """A node, with what does not change from one lowering of its graph to the next."""

    proto: onnx.NodeProto
    model: onnx.ModelProto
    name: str  # of the model
    shapes: list[tuple[int, ...]]  # of its outputs
    _memory: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.shapes[0]

    def get(self, name: str, default: Any = None) -> Any:
        """An attribute, which newer operator sets may hold as a tensor."""
        for attribute in self.proto.attribute:
            if attribute.name in (name, f"{name}_as_tensor"):
                value = helper.get_attribute_value(attribute)
                if isinstance(value, onnx.TensorProto):
                    return numpy_helper.to_array(value)
                return value.decode() if isinstance(value, bytes) else value
        return default

    def remember(self, key: str, compute: Callable[[], T]) -> T:
        """Compute a value once for this node, however often the graph is lowered."""
        if key not in self._memory:
            self._memory[key] = compute()
        value: T = self._memory[key]
        return value

    def unsupported(self, detail: str = "") -> BoardlifeError:
        """The error to raise for a node that has no lowering."""
        what, node = f"{self.proto.op_type} {detail}".strip(), self.proto.name or self.proto.output[0]
        return BoardlifeError(
            f"{self.name}: the ONNX operator {what} is not supported (node {node}): {_advice(self.model.graph)}"
        )

    def alone(self, inputs: Sequence[Tensor | None]) -> Callable[[Array], list[Array]]:
        """The node by itself in ONNX Runtime, as a function of its variable inputs laid end to end."""
        named = {name: tensor for name, tensor in zip(self.proto.input, inputs) if tensor}
        fixed = [numpy_helper.from_array(t.example, name) for name, t in named.items() if t.values is None]
        examples = {name: t.example for name, t in named.items() if t.values is not None}
        kinds = {name: helper.np_dtype_to_tensor_dtype(example.dtype) for name, example in examples.items()}
        graph = helper.make_graph(
            [self.proto],
            "node",
            [helper.make_tensor_value_info(name, kinds[name], None) for name in examples],
            [onnx.ValueInfoProto(name=name) for name in self.proto.output if name],
            fixed,
        )
        model = helper.make_model(
            graph, opset_imports=self.model.opset_import, ir_version=max(self.model.ir_version, 4)
        )
        session = OnnxModel(model.SerializeToString(), self.name)
        cuts = np.cumsum([example.size for example in examples.values()])[:-1]

        def run(flat: Array) -> list[Array]:
            parts = zip(examples.items(), np.split(flat, cuts))
            return session.call({name: part.astype(e.dtype).reshape(e.shape) for (name, e), part in parts})

        return run

    def variable_inputs(self, inputs: Sequence[Tensor | None]) -> list[Linear]:
        """In the order that `alone` takes them."""
        named = {name: tensor for name, tensor in zip(self.proto.input, inputs) if tensor}
        return [tensor.values for tensor in named.values() if tensor.values is not None]


@dataclass
class Context:
    builder: Builder
    ticks_per_unit: float = 1.0
    states: Quantized | None = None  # of the filter bank, once it is lowered


Lowering = Callable[[Context, Node, Sequence[Any]], "Linear | list[Linear]"]
