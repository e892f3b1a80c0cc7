"""Lowers an ONNX graph, node by node, onto a `Builder`."""

from __future__ import annotations

import numpy as np
import onnx
from onnx import inliner, numpy_helper

from edge.bundle.reader import OnnxMapping
from edge.engines.onnx_model import OnnxModel
from export.arrays import Array
from export.lower import convolution, layer_norm, linear_nodes, nonlinear_nodes, onnx_writer, recurrent, rewrites, trees
from export.lower.builder import Builder
from export.lower.linear import Linear, Quantized
from export.lower.tensors import Context, Node, Tensor
from firmware_bridge.errors import BoardlifeError

LOWERINGS = (
    linear_nodes.LOWERINGS
    | nonlinear_nodes.LOWERINGS
    | convolution.LOWERINGS
    | layer_norm.LOWERINGS
    | recurrent.LOWERINGS
    | trees.LOWERINGS
)
_OF_SHAPE = ("Shape", "Size")  # constant, whatever their input holds


class Graph:
    """A model, run once on an example row to learn each tensor's shape and each constant's value."""

    def __init__(self, model: onnx.ModelProto, name: str, example: Array) -> None:
        """Inputs beyond the example's are the runtime's own, such as a filter's state."""
        if any(function.domain != onnx_writer.DOMAIN for function in model.functions):
            model = inliner.inline_local_functions(model)
        model = rewrites.merge_isolation_trees(model)
        self.mixes_before_trees = trees.follow_a_mix(model)
        exposed = onnx.ModelProto()
        exposed.CopyFrom(model)
        names = [output for node in model.graph.node for output in node.output if output]
        del exposed.graph.output[:]
        exposed.graph.output.extend(onnx.ValueInfoProto(name=output) for output in names)
        session = OnnxModel(exposed.SerializeToString(), name)
        row = np.pad(example, (0, session.width - len(example)))
        self._examples = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
        self._examples |= dict(zip(names, map(np.asarray, session.run([row]))))
        self._examples |= {key: np.zeros(shape, kind) for key, (shape, kind) in session.inputs.items()}
        self._inputs, self._output = list(session.inputs), model.graph.output[0].name
        self._nodes: list[Node] = []
        needed = {self._output}
        for proto in reversed(layer_norm.fused(model, self._examples, self._inputs)):
            if needed & set(proto.output):
                needed |= set(proto.input)
                self._nodes.insert(0, Node(proto, model, name, [self._examples[o].shape for o in proto.output if o]))

    @property
    def takes_float32(self) -> bool:
        return all(self._examples[name].dtype == np.float32 for name in self._inputs)

    @property
    def tree_input_type(self) -> np.dtype | None:
        """What its trees compare, if it has any."""
        return next(
            (self._examples[n.proto.input[0]].dtype for n in self._nodes if n.proto.op_type in trees.OPERATORS), None
        )

    def lower(
        self, builder: Builder, inputs: Quantized, scale: float | None = None, ticks_per_unit: float = 1.0
    ) -> tuple[Quantized, OnnxMapping]:
        """The graph's first output in a register, at `scale` if given, and where in the program it came from."""
        context, first, values, at = Context(builder, ticks_per_unit), len(builder.ops), inputs.linear, 0
        tensors = {name: Tensor(example) for name, example in self._examples.items()}
        for name in self._inputs:
            example = self._examples[name]
            if at < len(values):
                tensors[name] = Tensor(example, values[at : at + example.size])
            at += example.size
        for node in self._nodes:
            given = [tensors.get(name) for name in node.proto.input]
            kind = node.proto.op_type
            nested = any(attribute.HasField("g") for attribute in node.proto.attribute)  # it may read any tensor
            if kind in _OF_SHAPE or not (nested or node.variable_inputs(given)):
                continue
            if kind not in LOWERINGS and self._examples[self._output].dtype.kind != "f":
                raise BoardlifeError(
                    f"{node.name}: its output {self._output} is a label, not a quantity: "
                    "choose a score or a class's probability with --model-output"
                )
            if kind not in LOWERINGS:
                raise node.unsupported()
            results = LOWERINGS[kind](context, node, given)
            for name, linear in zip(node.proto.output, [results] if isinstance(results, Linear) else results):
                if name:  # an optional output that is left out has none
                    tensors[name] = Tensor(self._examples[name], linear)
        result = builder.store(tensors[self._output].linear, scale, own=True)
        states = context.states.scaled_registers if context.states else ()
        return result, OnnxMapping(
            0, first, len(builder.ops) - first, inputs.scaled_registers, result.scaled_registers[0], states
        )
