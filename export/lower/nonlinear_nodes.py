"""Lowers the ONNX operators for activations, products and kernels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from export.arrays import Array
from export.lower import arithmetic, classifiers, steps, streams
from export.lower.linear import Linear, constants
from export.lower.tensors import Context, Lowering, Node, Tensor


def _elu(x: Array, alpha: float) -> Array:
    return np.asarray(np.maximum(x, 0) + alpha * np.expm1(np.minimum(x, 0)))


def _gelu(x: Array, node: Node) -> Array:
    if node.get("approximate") == "tanh":
        return np.asarray(x * special.expit(np.sqrt(8 / np.pi) * (x + 0.044715 * x**3)))
    return np.asarray(x * special.ndtr(x))


_FUNCTIONS: dict[str, Callable[[Array, Node], Array]] = {
    "Cos": lambda x, node: np.cos(x),
    "Elu": lambda x, node: _elu(x, node.get("alpha", 1.0)),
    "Erf": lambda x, node: special.erf(x),
    "Exp": lambda x, node: np.exp(x),
    "Gelu": _gelu,
    "Log": lambda x, node: np.log(x),
    "Reciprocal": lambda x, node: 1 / x,
    "Selu": lambda x, node: node.get("gamma", 1.050701) * _elu(x, node.get("alpha", 1.6732632)),
    "Sigmoid": lambda x, node: special.expit(x),
    "Sin": lambda x, node: np.sin(x),
    "Softplus": lambda x, node: np.logaddexp(0, x),
    "Softsign": lambda x, node: x / (1 + abs(x)),
    "Sqrt": lambda x, node: np.sqrt(np.maximum(x, 0)),
    "Tanh": lambda x, node: np.tanh(x),
}


def _function(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    return arithmetic.apply(context.builder, inputs[0].linear, lambda x: _FUNCTIONS[node.proto.op_type](x, node))


def _leaky(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    """slope × x + (1 − slope) × relu(x)."""
    if node.proto.op_type == "PRelu":
        slope = inputs[1].spread(node.shape).offset
    else:
        slope = np.array(-1.0 if node.proto.op_type == "Abs" else node.get("alpha", 0.01))
    value = context.builder.store(inputs[0].linear).linear
    return value.scaled(slope) + arithmetic.rectify(context.builder, value).scaled(1 - slope)


def _extreme(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    sign = -1.0 if node.proto.op_type == "Min" else 1.0
    ordered = sorted(inputs, key=lambda tensor: tensor.values is not None)  # constants first: they need no storing
    return arithmetic.largest(context.builder, [t.spread(node.shape).scaled(sign) for t in ordered]).scaled(sign)


def _clip(context: Context, node: Node, inputs: Sequence[Tensor | None]) -> Linear:
    assert inputs[0]
    value, limits = inputs[0].linear, [*inputs[1:], None, None]
    for sign, name, given in ((1.0, "min", limits[0]), (-1.0, "max", limits[1])):
        limit = given.spread(node.shape) if given else constants(np.full(len(value), node.get(name, -sign * np.inf)))
        if abs(limit.offset).max() < 1e37:
            value = arithmetic.maximum(context.builder, limit.scaled(sign), value.scaled(sign)).scaled(sign)
    return value


def _mul(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    a, b = sorted(inputs, key=lambda tensor: tensor.values is None)
    left = a.spread(node.shape)
    if b.values is None:
        return left.scaled(b.spread(node.shape).offset)
    return arithmetic.multiply(context.builder, left, left if a is b else b.spread(node.shape))


def _div(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    a, b = (tensor.spread(node.shape) for tensor in inputs)
    if inputs[1].values is None:
        return a.scaled(1 / b.offset)
    if inputs[0].values is None:
        return arithmetic.apply(context.builder, b, np.reciprocal).scaled(a.offset)
    return arithmetic.divide(context.builder, a, b)


def _power(context: Context, value: Linear, exponent: float) -> Linear:
    if exponent == 2:
        return arithmetic.multiply(context.builder, value, value)
    return arithmetic.apply(
        context.builder, value, lambda x: np.asarray(x if exponent % 1 == 0 else np.maximum(x, 0)) ** exponent
    )


def _pow(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    if inputs[0].values is None and (inputs[0].example > 0).all():
        logarithms = np.log(inputs[0].spread(node.shape).offset)
        return arithmetic.apply(context.builder, inputs[1].spread(node.shape).scaled(logarithms), np.exp)
    if inputs[1].values is not None or np.ptp(inputs[1].example):
        raise node.unsupported("with an exponent that is not one constant")
    return _power(context, inputs[0].spread(node.shape), float(inputs[1].example.flat[0]))


def _reduced(node: Node, inputs: Sequence[Tensor]) -> Array:
    """For each value, the result that a reduction takes it into."""
    axes = node.get("axes", inputs[1].example.tolist() if len(inputs) > 1 and inputs[1] else None)
    kept = inputs[0].example.sum(tuple(axes) if axes else None, keepdims=True)
    return np.broadcast_to(np.arange(kept.size).reshape(kept.shape), inputs[0].example.shape).ravel()


def _sum_of_squares(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    return _power(context, inputs[0].linear, 2).summed(_reduced(node, inputs))


def _product(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    targets = _reduced(node, inputs)
    factors = np.argsort(targets, kind="stable").reshape(targets.max() + 1, -1).T
    return functools.reduce(
        functools.partial(arithmetic.multiply, context.builder), (inputs[0].linear[f] for f in factors)
    )


def _squared_distances(context: Context, point: Linear, centres: Array) -> Linear:
    norm = _power(context, point, 2).transform(np.ones(len(point)))[[0] * len(centres)]
    return norm + point.transform(-2 * centres, (centres**2).sum(axis=1))


def _scan(context: Context, node: Node, inputs: Sequence[Tensor]) -> list[Linear]:
    """Only the loop by which skl2onnx finds the distance to each centre."""
    body = [step.op_type for step in node.get("body").node if step.op_type != "Identity"]
    if body != ["Sub", "ReduceSumSquare"] or len(inputs) != 2 or inputs[1].values is not None:
        raise node.unsupported("other than over squared distances")
    return [inputs[0].linear, _squared_distances(context, inputs[0].linear, inputs[1].example.astype(float))]


def _cdist(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    if inputs[1].values is not None:
        raise node.unsupported("to centres that depend on the input")
    squared = _squared_distances(context, inputs[0].linear, inputs[1].example.astype(float))
    return squared if node.get("metric", "sqeuclidean") == "sqeuclidean" else _power(context, squared, 0.5)


def _svm(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    if node.get("post_transform", "NONE") != "NONE" or node.get("one_class"):
        raise node.unsupported("with a post-transform, or for one class")
    point, kind, weights = inputs[0].linear, node.get("kernel_type", "LINEAR"), np.array(node.get("coefficients"))
    if not node.get("n_supports"):
        return point.transform(weights, node.get("rho"))
    supports = np.reshape(node.get("support_vectors"), (-1, len(point)))
    gamma, constant, degree = node.get("kernel_params", (0.0, 0.0, 0.0))
    if kind == "RBF":
        kernels = arithmetic.apply(
            context.builder, _squared_distances(context, point, supports), lambda d: np.exp(-gamma * d)
        )
    elif kind == "LINEAR":
        kernels = point.transform(supports)
    else:
        function = np.tanh if kind == "SIGMOID" else lambda x: x**degree
        kernels = arithmetic.apply(context.builder, point.transform(gamma * supports, constant), function)
    return kernels.transform(weights, node.get("rho"))


def _softmax(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    if node.shape[node.get("axis", -1)] != inputs[0].example.size:
        raise node.unsupported("over part of a tensor")
    return arithmetic.softmax(context.builder, inputs[0].linear)


def _rc_stages(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    """The function that `train thermal` defines. The runtime supplies its state, its dt and its restart."""
    drives, *_, rates, follows = inputs
    context.states = streams.filter_bank(
        context.builder, drives.linear, rates.example / context.ticks_per_unit, follows.example
    )
    return context.states.linear


LOWERINGS: dict[str, Lowering] = {
    **steps.LOWERINGS,
    **classifiers.LOWERINGS,
    **dict.fromkeys(_FUNCTIONS, _function),
    **dict.fromkeys(("LeakyRelu", "PRelu", "Abs"), _leaky),
    **dict.fromkeys(("Max", "Min"), _extreme),
    "Relu": lambda context, node, inputs: arithmetic.rectify(context.builder, inputs[0].linear),
    "Clip": _clip,
    "Mul": _mul,
    "Div": _div,
    "Pow": _pow,
    "ReduceSumSquare": _sum_of_squares,
    "ReduceProd": _product,
    "Scan": _scan,
    "CDist": _cdist,
    "SVMRegressor": _svm,
    "Softmax": _softmax,
    "Lag": _rc_stages,
}
