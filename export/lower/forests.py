"""Reads ONNX's three kinds of tree ensemble into one form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from export.arrays import Array
from export.lower.tensors import Node

# Whether a mode's own value is below the cut, and whether "true" is the side below; in TreeEnsemble's order.
_MODES = {
    b"BRANCH_LEQ": (True, True),
    b"BRANCH_LT": (False, True),
    b"BRANCH_GTE": (False, False),
    b"BRANCH_GT": (True, False),
}
_LEAF = b"LEAF"
NAN_IS_TRUE = "nodes_missing_value_tracks_true"


@dataclass(frozen=True)
class Forest:
    """Splits in depth-first order. A value goes left if it is at most the threshold."""

    roots: list[int]
    first_leaves: list[int]
    features: Array
    thresholds: Array
    nan_goes_left: Array
    children: Array  # splits × 2, as the operator holds them
    leaves: Array  # each tree's centred on zero
    offset: float
    reach: float


class _Nodes(NamedTuple):
    """Splits and leaves alike, which refer to each other by their place."""

    heads: list[int]
    modes: list[bytes]
    features: list[int]
    values: list[float]
    trues: list[int]
    falses: list[int]
    nan_is_true: list[int]
    weights: Array  # targets × nodes


def _by_ids(node: Node) -> _Nodes:
    """TreeEnsembleRegressor and TreeEnsembleClassifier."""
    names = ("treeids", "nodeids", "modes", "featureids", "values", "truenodeids", "falsenodeids")
    trees, ids, modes, features, values, *branches = (node.get(f"nodes_{name}") for name in names)
    prefix = "class" if node.proto.op_type.endswith("Classifier") else "target"
    leaves = [node.get(f"{prefix}_{name}") for name in ("treeids", "nodeids", "ids", "weights")]
    place, weights = {key: i for i, key in enumerate(zip(trees, ids))}, np.zeros((node.shapes[-1][-1], len(ids)))
    heads: dict[int, int] = {}
    for i, tree in enumerate(trees):
        heads.setdefault(tree, i)
    for tree, leaf, target, weight in zip(*leaves):
        weights[target, place[tree, leaf]] += weight
    if prefix == "class" and len(weights) == 2 and len(set(leaves[2])) == 1:  # one score stands for two classes
        weights = weights[leaves[2][:1]]
    trues, falses = ([place.get(key, 0) for key in zip(trees, branch)] for branch in branches)
    nan_is_true = node.get(NAN_IS_TRUE, [])
    return _Nodes(list(heads.values()), modes, features, values, trues, falses, nan_is_true, weights)


def _by_places(node: Node) -> _Nodes:
    """TreeEnsemble, whose leaves have a list of their own. Here they follow the splits."""
    names, targets = [*_MODES, b"BRANCH_EQ", b"BRANCH_NEQ", b"BRANCH_MEMBER"], node.get("leaf_targetids")
    modes = [names[mode] for mode in node.get("nodes_modes")]
    weights = np.zeros((node.shape[-1], len(modes) + len(targets)))
    weights[targets, len(modes) + np.arange(len(targets))] = node.get("leaf_weights")
    trues, falses = (
        [i + leaf * len(modes) for i, leaf in zip(node.get(f"nodes_{side}nodeids"), node.get(f"nodes_{side}leafs"))]
        for side in ("true", "false")
    )
    modes += [_LEAF] * len(targets)
    features, values = node.get("nodes_featureids"), node.get("nodes_splits")
    nan_is_true = node.get(NAN_IS_TRUE, [])
    return _Nodes(node.get("tree_roots"), modes, features, values, trues, falses, nan_is_true, weights)


def _forest(nodes: _Nodes, weights: Array, offset: float) -> Forest:
    splits: list[tuple[int, float, bool]] = []
    children: list[list[int]] = []
    leaves: list[float] = []
    roots, first_leaves, reach = [], [], 0.0
    for head in nodes.heads:
        own: list[float] = []
        root, todo = len(splits), [(head, -1, 0)]
        while todo:
            i, parent, side = todo.pop()
            if parent >= 0:
                children[parent][side] = -len(own) if nodes.modes[i] == _LEAF else len(splits) - parent
            if nodes.modes[i] == _LEAF:
                own.append(weights[i])
                continue
            (inclusive, true_is_left), value = _MODES[nodes.modes[i]], float(nodes.values[i])
            left, right = (nodes.trues[i], nodes.falses[i]) if true_is_left else (nodes.falses[i], nodes.trues[i])
            todo += [(right, len(splits), 1), (left, len(splits), 0)]
            nan_goes_left = true_is_left == (i < len(nodes.nan_is_true) and bool(nodes.nan_is_true[i]))
            splits.append((nodes.features[i], value if inclusive else np.nextafter(value, -np.inf), nan_goes_left))
            children.append([0, 0])
        middle = (min(own) + max(own)) / 2
        offset, reach = offset + middle, reach + max(own) - middle
        if max(own) > min(own):
            roots.append(root)
            first_leaves.append(len(leaves))
            leaves += [weight - middle for weight in own]
        else:  # a constant, as another class's tree is
            del splits[root:], children[root:]
    used, thresholds, nan_sides = np.array(splits).reshape(-1, 3).T
    return Forest(
        roots,
        first_leaves,
        used.astype(int),
        thresholds,
        nan_sides > 0,
        np.array(children),
        np.array(leaves),
        offset,
        reach,
    )


def parse(node: Node) -> list[Forest]:
    """A forest for each target or class. Raises BoardlifeError for what the runtime's trees cannot do."""
    nodes = _by_places(node) if node.proto.op_type == "TreeEnsemble" else _by_ids(node)
    aggregate = node.get("aggregate_function", "SUM")
    if aggregate not in ("SUM", 1, "AVERAGE", 0):
        raise node.unsupported("other than as a sum or a mean")
    if strange := set(nodes.modes) - {_LEAF, *_MODES}:
        raise node.unsupported(f"with {strange.pop().decode()}")
    weights = nodes.weights / (len(nodes.heads) if aggregate in ("AVERAGE", 0) else 1)
    bases = np.resize(node.get("base_values", 0.0), len(weights))
    return [_forest(nodes, own, float(base)) for own, base in zip(weights, bases)]
