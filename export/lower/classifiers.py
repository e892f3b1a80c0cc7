"""Lowers a classifier's scores and probabilities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from export.lower import arithmetic, rewrites
from export.lower.builder import Builder
from export.lower.linear import Linear, constants
from export.lower.tensors import Context, Lowering, Node, Tensor
from firmware_bridge.errors import BoardlifeError


def post_transform(builder: Builder, node: Node, scores: Linear) -> Linear:
    """What the node's `post_transform` makes of its scores. TreeEnsemble gives it as a number."""
    kind = node.get("post_transform", "NONE")
    if kind in ("NONE", 0):
        return scores
    if kind in ("LOGISTIC", 2):
        return arithmetic.apply(builder, scores, special.expit)
    if kind in ("SOFTMAX", 1):
        return arithmetic.softmax(builder, scores)
    raise node.unsupported(f"with the post-transform {kind}")


def label_and_scores(builder: Builder, node: Node, scores: Linear) -> list[Linear]:
    """A classifier's two outputs. Raises BoardlifeError if the model's result depends on the label."""
    graph = node.model.graph
    result = graph.output[0].name
    if node.proto.output[0] in {result, *(name for n in rewrites.upstream(graph.node, [result]) for name in n.input)}:
        raise BoardlifeError(
            f"{node.name}: the label of a {node.proto.op_type} is not a quantity: "
            "choose a class's probability with --model-output"
        )
    if len(scores) == 1 and node.shapes[1][-1] == 2:  # one score stands for two classes
        scores = scores.transform([[-1.0], [1.0]])
    return [constants([0.0]), post_transform(builder, node, scores)]


def _linear(context: Context, node: Node, inputs: Sequence[Tensor]) -> list[Linear]:
    weights = np.reshape(node.get("coefficients"), (-1, len(inputs[0].linear)))
    return label_and_scores(context.builder, node, inputs[0].linear.transform(weights, node.get("intercepts", 0.0)))


def _normalizer(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    builder, norm = context.builder, node.get("norm", "MAX")
    value = builder.store(inputs[0].linear).linear
    ones = np.ones(len(value))
    if norm == "L1":
        size = builder.store(arithmetic.rectify(builder, value).scaled(2.0) - value).linear.transform(ones)
    elif norm == "L2":
        size = arithmetic.multiply(builder, value, value).transform(ones)
    else:
        size = arithmetic.largest(builder, [value[[i]] for i in range(len(value))])
    share = arithmetic.apply(builder, size, lambda x: x ** (-0.5 if norm == "L2" else -1.0))
    return arithmetic.multiply(builder, value, builder.settle(share)[[0] * len(value)])


LOWERINGS: dict[str, Lowering] = {"LinearClassifier": _linear, "Normalizer": _normalizer}
