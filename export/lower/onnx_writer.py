"""Writes ONNX graphs that older runtimes load too, and runs them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from edge.version import VERSION

IR_VERSION, OPSET = 8, 17
DOMAIN = "boardlife"  # of functions that are defined in the model itself, by standard operators


class GraphWriter:
    """A graph with one row a sample. `edges` is the type of its inputs and outputs."""

    def __init__(self, name: str, edges: int = onnx.TensorProto.DOUBLE) -> None:
        self._name, self._edges = name, edges
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []

    def input(self, name: str, width: int) -> str:
        """Declare an input of rows × width, and return its name."""
        self._inputs.append(helper.make_tensor_value_info(name, self._edges, ["rows", width]))
        return name

    def output(self, name: str, value: str, width: int) -> None:
        """Declare the tensor `value` as an output of rows × width."""
        self._nodes.append(helper.make_node("Identity", [value], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, self._edges, ["rows", width]))

    def constant(self, value: ArrayLike, dtype: type = np.float64) -> str:
        """Add a constant, and return its name."""
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.asarray(value, dtype), name))
        return name

    def add(self, operator: str, *inputs: ArrayLike, **attributes: Any) -> str:
        """Append a node. An input that is not a name becomes a constant."""
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        result = f"{operator.lower()}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [result], **attributes))
        return result

    def model(self, channels: Sequence[str], functions: Sequence[onnx.FunctionProto] = ()) -> onnx.ModelProto:
        """The finished model, which notes the names of its channels."""
        graph = helper.make_graph(self._nodes, self._name, self._inputs, self._outputs, self._constants)
        others = sorted({node.domain for node in self._nodes} - {""})
        opsets = [helper.make_opsetid("", OPSET), *(helper.make_opsetid(domain, 1) for domain in others)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, functions=functions)
        model.producer_name, model.producer_version = "boardlife", VERSION
        helper.set_model_props(model, {f"channel_{i}": name for i, name in enumerate(channels)})
        onnx.checker.check_model(model, full_check=True)
        return model
