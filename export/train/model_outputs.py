"""Chooses the one value of an ONNX model that is converted, and cuts the rest of the graph away."""

from __future__ import annotations

import numpy as np
import onnx
from onnx import helper, numpy_helper

from edge.engines.onnx_model import OnnxModel
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

_LISTED = 12


def _pruned(model: onnx.ModelProto, outputs: list[str]) -> onnx.ModelProto:
    """A copy with these tensors as its outputs, and only the nodes that they need."""
    needed, nodes, nested = set(outputs), [], False
    for node in reversed(model.graph.node):
        if nested or needed.intersection(node.output):
            needed.update(node.input)
            nested |= any(field.HasField("g") for field in node.attribute)  # a subgraph may read any earlier tensor
            nodes.append(node)
    pruned = onnx.ModelProto()
    pruned.CopyFrom(model)
    del pruned.graph.node[:], pruned.graph.output[:]
    pruned.graph.node.extend(reversed(nodes))
    pruned.graph.output.extend(onnx.ValueInfoProto(name=name) for name in outputs)
    return pruned


def _tensor_behind(model: onnx.ModelProto, output: str) -> str:
    """The output itself; or, where a ZipMap makes it a dictionary of classes, the probabilities that went in."""
    maps = (node for node in model.graph.node if node.op_type == "ZipMap" and output in node.output)
    return str(next((node.input[0] for node in maps), output))


def _classes(model: onnx.ModelProto) -> list[str]:
    """The labels of the model's last classifier, if it has one."""
    fields = (f for node in reversed(model.graph.node) for f in node.attribute if f.name.startswith("classlabels_"))
    field = next((field for field in fields if field.ints or field.strings), onnx.AttributeProto())
    return [*map(str, field.ints), *(label.decode(errors="replace") for label in field.strings)]


def _with_one_value(model: onnx.ModelProto, tensor: str, index: int, count: int) -> onnx.ModelProto:
    model = _pruned(model, [tensor])
    shape, place, rows, chosen = (f"{tensor}/chosen_{part}" for part in ("shape", "place", "rows", "value"))
    for name, values in ((shape, [-1, count]), (place, [index])):
        model.graph.initializer.append(numpy_helper.from_array(np.array(values, np.int64), name))
    model.graph.node.append(helper.make_node("Reshape", [tensor, shape], [rows]))
    model.graph.node.append(helper.make_node("Gather", [rows, place], [chosen], axis=1))
    model.graph.output[0].name = chosen
    if not any(opset.domain in ("", "ai.onnx") for opset in model.opset_import):
        model.opset_import.append(helper.make_opsetid("", 13))
    return model


def choose_output(model: onnx.ModelProto, name: str, wanted: str, warn: Warn) -> onnx.ModelProto:
    """The model with one output of one value: the same object, if it is so already.

    `wanted` is an output's name, with `:CLASS` or `:INDEX` where that has several values; or "". Raises BoardlifeError,
    with the choices, if it chooses none.
    """
    tensors = {output.name: _tensor_behind(model, output.name) for output in model.graph.output}
    distinct, classes = list(dict.fromkeys(tensors.values())), _classes(model)
    runtime = OnnxModel(_pruned(model, distinct).SerializeToString(), name)
    examples = dict(zip(distinct, map(np.asarray, runtime.run(np.zeros((1, runtime.width))))))
    choices: dict[str, tuple[str, int, int]] = {}
    for output, tensor in tensors.items():
        count = examples[tensor].size
        parts = classes if count == len(classes) else list(map(str, range(count)))
        if examples[tensor].dtype.kind in "fiub":
            choices |= {f"{output}:{part}" if count > 1 else output: (tensor, i, count) for i, part in enumerate(parts)}
    if len(choices) == len(tensors) == 1 and wanted in ("", *choices):
        return model
    if len(classes) == 2 and f"{wanted}:{classes[1]}" in choices:
        warn(f"{name}: {wanted} is taken to be that of class {classes[1]}; the other is {wanted}:{classes[0]}")
        wanted += f":{classes[1]}"
    if wanted not in choices:
        cause = f"{wanted!r} is not one of its values" if wanted else f"it gives {len(choices)} values a row"
        listed = ", ".join(list(choices)[:_LISTED]) + ", ..." * (len(choices) > _LISTED)
        raise BoardlifeError(f"{name}: {cause}: choose one with --model-output, from {listed}")
    tensor, index, count = choices[wanted]
    return _with_one_value(model, tensor, index, count) if count > 1 else _pruned(model, [tensor])
