"""Rewrites an ONNX graph into one that gives the same values and can be lowered."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import onnx
from onnx import helper, numpy_helper

from edge.engines.onnx_model import OnnxModel

_ELEMENTWISE = {"Add", "Cast", "Div", "Equal", "Greater", "Identity", "LabelEncoder", "Log", "Max", "Mul", "Reshape"}
_REGRESSOR = "TreeEnsembleRegressor"


def upstream(nodes: Sequence[onnx.NodeProto], names: Iterable[str]) -> list[onnx.NodeProto]:
    """The nodes that these tensors are computed by, in their order."""
    needed, found = set(names), []
    for node in reversed(nodes):
        if not needed.isdisjoint(node.output):
            needed.update(node.input)
            found.append(node)
    return found[::-1]


def submodel(
    model: onnx.ModelProto, nodes: Sequence[onnx.NodeProto], inputs: Iterable[onnx.ValueInfoProto], output: str
) -> OnnxModel:
    """Some of a model's nodes, ready to run."""
    read = {name for node in nodes for name in node.input}
    constants = [tensor for tensor in model.graph.initializer if tensor.name in read]
    graph = helper.make_graph(nodes, "part", list(inputs), [onnx.ValueInfoProto(name=output)], constants)
    part = helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)
    return OnnxModel(part.SerializeToString(), model.graph.name)


def allow_unknown_categories(model: onnx.ModelProto) -> onnx.ModelProto:
    """A copy whose one-hot encoders give all zeros for an unknown category, as a bundle does, and do not fail."""
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    for node in copy.graph.node:
        for attribute in node.attribute:
            if (node.op_type, attribute.name) == ("OneHotEncoder", "zeros"):
                attribute.i = 1
    return copy


def _folded_tree(
    model: onnx.ModelProto, nodes: Sequence[onnx.NodeProto], term: str
) -> tuple[str, dict[str, list[float]]] | None:
    """Where a term is a function of one tree's leaf: the tree's input, and its attributes with that as the leaves."""
    steps = upstream(nodes, [term])
    starts = [i for i, node in enumerate(steps) if node.op_type == _REGRESSOR]
    if len(starts) != 1 or not starts[0]:
        return None
    pick, tree, *after = steps[starts[0] - 1 :]
    constants = {tensor.name: tensor for tensor in model.graph.initializer}
    known = {*constants, *(node.output[0] for node in (tree, *after))}
    own = {a.name: helper.get_attribute_value(a) for a in tree.attribute}
    if not (
        (pick.op_type, pick.output[0]) == ("Gather", tree.input[0])
        and pick.input[1] in constants
        and any(node.op_type == "LabelEncoder" for node in after)
        and all(node.op_type in _ELEMENTWISE and known.issuperset(node.input) for node in after)
        and set(own["nodes_treeids"]) == {0}
        and "target_weights" in own
        and "base_values" not in own
    ):
        return None
    leaf = helper.make_tensor_value_info(tree.output[0], onnx.TensorProto.FLOAT, [None, 1])
    own["target_weights"] = submodel(model, after, [leaf], term).predict(np.c_[own["target_weights"]])[:, 0].tolist()
    own["nodes_featureids"] = numpy_helper.to_array(constants[pick.input[1]])[own["nodes_featureids"]].tolist()
    return pick.input[0], {name: values for name, values in own.items() if isinstance(values, list)}


def merge_isolation_trees(model: onnx.ModelProto) -> onnx.ModelProto:
    """An IsolationForest as one ensemble. skl2onnx writes each tree apart, with 27 nodes from its leaf to a depth."""
    nodes, changed = list(model.graph.node), False
    for i, node in enumerate(nodes):
        if node.op_type != "Sum":
            continue
        trees = [tree for term in node.input if (tree := _folded_tree(model, nodes[:i], term))]
        if len(trees) < len(node.input) or len({source for source, _ in trees}) != 1:
            continue
        nodes[i] = helper.make_node(_REGRESSOR, [trees[0][0]], node.output, node.name, domain="ai.onnx.ml", n_targets=1)
        for name in trees[0][1]:
            values = [k if name.endswith("treeids") else v for k, (_, own) in enumerate(trees) for v in own[name]]
            nodes[i].attribute.append(helper.make_attribute(name, values))
        changed = True
    if not changed:
        return model
    graph = model.graph
    kept = upstream(nodes, [output.name for output in graph.output])
    merged = helper.make_graph(kept, graph.name, graph.input, graph.output, graph.initializer)
    return helper.make_model(merged, opset_imports=model.opset_import, ir_version=model.ir_version)
