"""Lowers tree ensembles so that every reading takes the branch that it takes in the original."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import onnx
from onnx import helper

from edge.bundle.reader import LINEAR, OPTIONAL
from edge.engines.onnx_model import OnnxModel
from edge.health.intake import encode
from edge.ops.affine import Affine
from edge.ops.fixed_point import INT32_MAX, INT32_MIN
from edge.ops.registers import FIRST_CHANNEL, MISSING
from edge.ops.trees import Trees
from export.arrays import Array
from export.lower import classifiers, forests, rewrites, steps
from export.lower.builder import WEIGHT_BITS, Builder
from export.lower.linear import Linear, constants, rounded, stack
from export.lower.tensors import Context, Lowering, Node, Tensor

OPERATOR = "TreeEnsembleRegressor"
OPERATORS = (OPERATOR, "TreeEnsembleClassifier", "TreeEnsemble")


def _float32_at(orders: Array) -> Array:
    return np.asarray(np.sign(orders) * abs(orders).astype(np.int32).view(np.float32))


def _before(node: Node) -> OnnxModel:
    """The model up to the trees' input."""
    graph = node.model.graph
    nodes = list(graph.node)[: list(graph.node).index(node.proto)]
    nodes = [n for n in nodes if n.op_type not in OPERATORS or any(set(n.output) & set(m.input) for m in nodes)]
    nodes.append(helper.make_node("Identity", node.proto.input[:1], ["before the trees"]))
    part = helper.make_graph(
        nodes, "before", graph.input, [onnx.ValueInfoProto(name="before the trees")], graph.initializer
    )
    model = helper.make_model(part, opset_imports=node.model.opset_import, ir_version=node.model.ir_version)
    return OnnxModel(model.SerializeToString(), node.name)


def _last_order(builder: Builder, model: OnnxModel, feature: int, twin: int, thresholds: Array, rising: bool) -> Array:
    """For each threshold, the last float32 reading on the low readings' side of it, found by bisection.

    So whatever scaling comes before the trees is undone exactly, with all its own rounding.
    """
    channel, plain = builder.all_channels[twin], [c for c in builder.all_channels if c.encoding == LINEAR]
    low, high = (np.full(len(thresholds), encode(channel, end) + pad) for end, pad in zip(channel.clamp, (-1, 1)))
    rows = np.tile([c.offset for c in plain], (len(thresholds), 1))
    while (high - low > 1).any():
        middle = (low + high) // 2
        rows[:, twin - len(plain)] = _float32_at(middle)
        passes = (model.predict(rows)[:, feature] <= thresholds) == rising
        low, high = np.where(passes, middle, low), np.where(passes | (middle == low), high, middle)
        high = np.maximum(high, low + 1)
    return low


def _for_a_gap(builder: Builder, model: OnnxModel, feature: int, twin: int) -> float:
    """What the trees are given where the reading is missing: NaN, or what an imputer makes of it."""
    row = [c.offset for c in builder.all_channels if c.encoding == LINEAR]
    row[twin - len(row)] = np.nan
    return float(model.predict([row])[0, feature])


def _with_gap_highest(builder: Builder, register: int) -> int:
    """A copy of a channel's register in which a gap, which is below every reading there, is above them all."""
    bounds = np.array([INT32_MIN]), np.array([INT32_MAX])
    is_gap = Trees(
        [register],
        roots=[0],
        first_leaves=[0],
        features=[0],
        thresholds=[MISSING],
        levels=[],
        lefts=[0],
        rights=[-1],
        leaves=[INT32_MAX, 0],
    )
    lift = builder.append(is_gap, 1.0, 0.0, bounds).registers[0]
    raised = Affine([register, lift], 1, width=2, rectify=False, weights=[1, 2], biases=[0], shifts=[0])
    return builder.append(raised, 1.0, 0.0, bounds).registers[0]


def _origin(builder: Builder, register: int) -> int:
    """The register that this one only rounds or rescales; else itself."""
    end = builder.registers
    for op in reversed(builder.ops):
        end -= op.results
        rescales = isinstance(op, Affine) and op.width == 1 and not op.rectify and min(op.weights) > 0
        if rescales and 0 <= register - end < op.results:
            register = op.sources[(register - end) * len(op.sources) // op.results]
    return register


def _lower_forest(builder: Builder, node: Node, inputs: Linear, forest: forests.Forest, target: int) -> Linear:
    if not forest.roots:
        return constants([forest.offset])
    used, features = np.unique(forest.features, return_inverse=True)
    stored = builder.store(inputs[used])
    steps.keep_precise(builder, stored.registers)
    sources, thresholds, children = list(stored.registers), np.zeros(len(features), int), forest.children.copy()
    twins = sum(channel.encoding != LINEAR for channel in builder.all_channels)
    for i, (register, offset, scale) in enumerate(stored.scaled_registers):
        own = features == i
        distinct, which = np.unique(forest.thresholds[own], return_inverse=True)
        reading = _origin(builder, register)
        if FIRST_CHANNEL <= reading < FIRST_CHANNEL + twins:  # compare its twin, which keeps the order of floats
            sources[i] = reading + twins
            model, twin = node.remember("before", lambda: _before(node)), sources[i] - FIRST_CHANNEL
            search = functools.partial(_last_order, builder, model, used[i], twin, distinct, scale > 0)
            thresholds[own] = node.remember(f"cuts {target} {i}", search)[which]
            if builder.all_channels[twin].hold == OPTIONAL:
                given = node.remember(f"gap {target} {i}", functools.partial(_for_a_gap, builder, model, used[i], twin))
                goes_left = forest.nan_goes_left if np.isnan(given) else given <= forest.thresholds
                if (goes_high := own & (goes_left != (scale > 0))).any():
                    features[goes_high] = len(sources)
                    sources.append(_with_gap_highest(builder, sources[i]))
        else:
            cuts = (distinct - offset) / scale
            thresholds[own] = (np.floor(cuts) if scale > 0 else np.ceil(cuts) - 1).clip(INT32_MIN, INT32_MAX)[which]
        if scale < 0:
            children[own] = children[own, ::-1]
    levels, indices = np.unique(thresholds, return_inverse=True)
    shared = len(levels) < min(len(thresholds) * (0.75 if len(levels) <= 128 else 0.5), 2**15)
    unit = (
        max(abs(forest.leaves).max() / (2 ** builder.choose(WEIGHT_BITS) - 1), forest.reach / builder.full_scale) or 1.0
    )
    op = Trees(
        sources,
        roots=forest.roots,
        first_leaves=forest.first_leaves,
        features=features.tolist(),
        thresholds=(indices if shared else thresholds).tolist(),
        levels=levels.tolist() if shared else [],
        lefts=children[:, 0].tolist(),
        rights=children[:, 1].tolist(),
        leaves=rounded(forest.leaves / unit),
    )
    bounds = np.array([forest.offset - forest.reach]), np.array([forest.offset + forest.reach])
    return builder.append(op, unit, forest.offset, bounds).linear


def _lower_trees(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear | list[Linear]:
    builder, parsed = context.builder, node.remember("forests", lambda: forests.parse(node))
    scores = stack([_lower_forest(builder, node, inputs[0].linear, forest, i) for i, forest in enumerate(parsed)])
    if node.proto.op_type != "TreeEnsembleClassifier":
        return classifiers.post_transform(builder, node, scores)
    if len(scores) == 1 and node.get("post_transform", "NONE") == "NONE" and min(node.get("class_weights")) >= 0:
        scores = scores.transform([[-1.0], [1.0]], [1.0, 0.0])  # the score is the second class's probability
    return classifiers.label_and_scores(builder, node, scores)


def follow_a_mix(model: onnx.ModelProto) -> bool:
    """Whether the model has trees that compare sums of inputs, as they do after PCA."""
    compared = [node.input[0] for node in model.graph.node if node.op_type in OPERATORS]
    return any(node.op_type in ("MatMul", "Gemm") for node in rewrites.upstream(model.graph.node, compared))


def takes_missing_values(model: onnx.ModelProto) -> bool:
    """Whether the model has its own rule for a missing input."""
    return any(
        node.op_type == "Imputer" or any(a.name == forests.NAN_IS_TRUE and any(a.ints) for a in node.attribute)
        for node in model.graph.node
    )


LOWERINGS: dict[str, Lowering] = dict.fromkeys(OPERATORS, _lower_trees)
