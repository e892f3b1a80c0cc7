"""Lowers tree ensembles so that every reading takes the branch that it takes in the original."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import onnx
from onnx import helper

from edge.bundle.reader import LINEAR
from edge.engines.onnx_model import OnnxModel
from edge.health.intake import encode
from edge.ops.fixed_point import INT32_MAX, INT32_MIN
from edge.ops.registers import FIRST_CHANNEL
from edge.ops.trees import Trees
from export.arrays import Array
from export.lower.builder import WEIGHT_BITS, Builder
from export.lower.linear import Linear, constants, rounded
from export.lower.tensors import Context, Lowering, Node, Tensor

OPERATOR = "TreeEnsembleRegressor"
# Whether a mode's own value is below the cut, and whether "true" is the side below.
_MODES = {
    b"BRANCH_LEQ": (True, True),
    b"BRANCH_LT": (False, True),
    b"BRANCH_GT": (True, False),
    b"BRANCH_GTE": (False, False),
}


@dataclass(frozen=True)
class _Forest:
    """Splits in depth-first order. A value goes left if it is at most the threshold."""

    roots: list[int]
    first_leaves: list[int]
    features: Array
    thresholds: Array
    children: Array  # splits × 2, as the operator holds them
    leaves: Array  # each tree's centred on zero
    offset: float
    reach: float


def _parse(node: Node) -> _Forest:
    aggregate, modes = node.get("aggregate_function", "SUM"), node.get("nodes_modes")
    if (
        aggregate not in ("SUM", "AVERAGE")
        or node.get("post_transform", "NONE") != "NONE"
        or node.get("n_targets") != 1
    ):
        raise node.unsupported("other than as a plain sum or mean for one target")
    if strange := set(modes) - {b"LEAF", *_MODES}:
        raise node.unsupported(f"with {strange.pop().decode()}")
    names = ("treeids", "nodeids", "featureids", "values", "truenodeids", "falsenodeids")
    trees, ids, features, values, trues, falses = (node.get(f"nodes_{name}") for name in names)
    place, weights = {key: i for i, key in enumerate(zip(trees, ids))}, np.zeros(len(ids))
    heads: dict[int, int] = {}
    for i, tree in enumerate(trees):
        heads.setdefault(tree, i)
    for tree, leaf, weight in zip(*(node.get(f"target_{name}") for name in ("treeids", "nodeids", "weights"))):
        weights[place[tree, leaf]] += weight / (len(heads) if aggregate == "AVERAGE" else 1)
    splits: list[tuple[int, float]] = []
    children: list[list[int]] = []
    leaves: list[float] = []
    roots, first_leaves, offset, reach = [], [], float(np.sum(node.get("base_values", 0.0))), 0.0
    for tree, head in heads.items():
        own: list[float] = []
        root, todo = len(splits), [(head, -1, 0)]
        while todo:
            i, parent, side = todo.pop()
            if parent >= 0:
                children[parent][side] = -len(own) if modes[i] == b"LEAF" else len(splits) - parent
            if modes[i] == b"LEAF":
                own.append(weights[i])
                continue
            inclusive, true_is_left = _MODES[modes[i]]
            left, right = (place[tree, branch[i]] for branch in ((trues, falses) if true_is_left else (falses, trues)))
            todo += [(right, len(splits), 1), (left, len(splits), 0)]
            splits.append((features[i], values[i] if inclusive else np.nextafter(float(values[i]), -np.inf)))
            children.append([0, 0])
        middle = (min(own) + max(own)) / 2
        offset, reach = offset + middle, reach + max(own) - middle
        if len(own) > 1:
            roots.append(root)
            first_leaves.append(len(leaves))
            leaves += [weight - middle for weight in own]
    used, thresholds = np.array(splits).reshape(-1, 2).T
    return _Forest(
        roots, first_leaves, used.astype(int), thresholds, np.array(children), np.array(leaves), offset, reach
    )


def _float32_at(orders: Array) -> Array:
    return np.asarray(np.sign(orders) * abs(orders).astype(np.int32).view(np.float32))


def _before(node: Node) -> OnnxModel:
    """The model up to the trees' input."""
    graph = node.model.graph
    nodes = list(graph.node)[: list(graph.node).index(node.proto)]
    nodes = [n for n in nodes if n.op_type != OPERATOR or any(n.output[0] in later.input for later in nodes)]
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


def _lower_trees(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    builder, forest = context.builder, node.remember("forest", lambda: _parse(node))
    if not forest.roots:
        return constants([forest.offset])
    used, features = np.unique(forest.features, return_inverse=True)
    stored = builder.store(inputs[0].linear[used])
    sources, thresholds, children = list(stored.registers), np.zeros(len(features), int), forest.children.copy()
    twins = sum(channel.encoding != LINEAR for channel in builder.all_channels)
    for i, (register, offset, scale) in enumerate(stored.scaled_registers):
        own = features == i
        distinct, which = np.unique(forest.thresholds[own], return_inverse=True)
        if register < FIRST_CHANNEL + twins:  # a reading itself: compare its twin, which keeps the order of floats
            sources[i] += twins
            model, twin = node.remember("before", lambda: _before(node)), sources[i] - FIRST_CHANNEL
            search = functools.partial(_last_order, builder, model, used[i], twin, distinct, scale > 0)
            thresholds[own] = node.remember(f"cuts {i}", search)[which]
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


LOWERINGS: dict[str, Lowering] = {OPERATOR: _lower_trees}
