"""Lowers layer normalisation, also where an exporter has spelled it out in arithmetic.

Each exporter spells it differently, and each version too. So it is recognised by what it computes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod

import numpy as np
import onnx
from onnx import helper, numpy_helper

from edge.engines.onnx_model import OnnxModel
from edge.ops.functions import MAX_EPSILON, MAX_RUN, MAX_UNNORMALIZED, NORMALIZED_BITS, Normalize
from export.arrays import Array
from export.lower.linear import Linear
from export.lower.tensors import Context, Lowering, Node, Tensor

_MEANS = {"GlobalAveragePool", "ReduceMean"}
_ROOTS = {"BatchNormalization", "Pow", "Sqrt"}
_ARITHMETIC = {"Add", "Div", "Max", "Mul", "Neg", "Reciprocal", "ReduceSumSquare", "Sub"}
_SPELLING = _MEANS | _ROOTS | _ARITHMETIC | {"Reshape", "Squeeze", "Unsqueeze"}
_LOUD, _FAINT = 1e4, 1e-3  # deviations at which epsilon counts for nothing, and for much


def _runs(shape: Sequence[int], axes: Sequence[int]) -> Array:
    """A tensor's places, with a row for each set that is normalised together."""
    places = np.moveaxis(np.arange(prod(shape)).reshape(shape), axes, range(-len(axes), 0))
    return places.reshape(-1, prod(shape[axis] for axis in axes))


def _layer_norm(context: Context, node: Node, inputs: Sequence[Tensor | None]) -> Linear:
    data, gain, bias = [*inputs, None][:3]
    assert data
    assert gain
    if gain.values is not None:
        raise node.unsupported("with a scale that depends on the input")
    rank = len(node.shape)
    runs = _runs(node.shape, node.get("axes") or range(node.get("axis", -1) % rank, rank))  # `fused` gives axes
    builder, size = context.builder, runs.shape[1]
    if size > MAX_RUN:
        raise node.unsupported(f"over more than {MAX_RUN:,} values")
    value, epsilon = builder.settle(data.linear)[runs.ravel()], size * node.get("epsilon", 1e-5)
    low, high = builder.bounds(value)
    middle = (low.min() + high.max()) / 2  # which the mean takes out again
    scale = max((high.max() - middle) / MAX_UNNORMALIZED, np.sqrt(epsilon / MAX_EPSILON)) or 1.0
    sources = builder.store(value.scaled(1.0, -middle), scale).registers
    op = Normalize(sources, len(value), width=size, epsilon=int(np.clip(round(epsilon / scale**2), 1, MAX_EPSILON)))
    reach = np.full(len(value), np.sqrt(size))
    normal = builder.append(op, reach / 2**NORMALIZED_BITS, 0.0, (-reach, reach)).linear
    normal = normal[np.argsort(runs.ravel())].scaled(gain.spread(node.shape).offset)
    return normal + bias.spread(node.shape) if bias else normal


def _alone(
    model: onnx.ModelProto, nodes: Sequence[onnx.NodeProto], source: str, examples: dict[str, Array], runs: Array
) -> Callable[[Array], Array]:
    """The last of these nodes as a function of `source`, both laid out as `runs`. Their other inputs are constant."""
    example, result = examples[source], nodes[-1].output[0]
    fixed = {name for node in nodes for name in node.input} - {"", source, *(node.output[0] for node in nodes)}
    graph = helper.make_graph(
        nodes,
        "nodes",
        [helper.make_tensor_value_info(source, helper.np_dtype_to_tensor_dtype(example.dtype), None)],
        [onnx.ValueInfoProto(name=result)],
        [numpy_helper.from_array(examples[name], name) for name in fixed],
    )
    part = helper.make_model(graph, opset_imports=model.opset_import, ir_version=max(model.ir_version, 4))
    session = OnnxModel(part.SerializeToString(), result)
    back = np.argsort(runs.ravel()).reshape(example.shape)
    return lambda x: session.call({source: x.ravel()[back].astype(example.dtype)})[0].ravel()[runs]


def _identify(function: Callable[[Array], Array], runs: int, width: int) -> tuple[Array, Array, float] | None:
    """The gain, bias and epsilon with which a function of runs × width values normalises each run, if it does."""
    unit = np.tile(np.r_[width - 1, -np.ones(width - 1)] / np.sqrt(width - 1), (runs, 1))  # mean 0, variance 1
    bias = function(0 * unit).astype(float)
    loud, faint = (function(deviation * unit) - bias for deviation in (_LOUD, _FAINT))
    with np.errstate(all="ignore"):
        gain, epsilon = loud / unit, float(max(_FAINT**2 * ((loud**2).sum() / (faint**2).sum() - 1), 0))
        for deviation in (0.01, 1, 100):
            x = deviation * np.random.default_rng(0).normal(1, 1, unit.shape)
            normal = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + epsilon)
            if not abs(gain * normal + bias - function(x)).max() < 1e-4 * abs(gain).max():
                return None
    return gain, bias, epsilon


def _axes(mean: onnx.NodeProto, examples: dict[str, Array]) -> list[int]:
    rank = examples[mean.input[0]].ndim
    given = [list(attribute.ints) for attribute in mean.attribute if attribute.name == "axes"]
    given += [examples[name].tolist() for name in mean.input[1:] if name]
    return next(filter(None, given), list(range(0 if mean.op_type == "ReduceMean" else 2, rank)))


def fused(model: onnx.ModelProto, examples: dict[str, Array], inputs: Sequence[str]) -> list[onnx.NodeProto]:
    """The model's nodes, with a LayerNormalization for the last node of each one that is spelled out.

    `examples` has a value of every tensor, and gets the new nodes' gains and biases.
    """
    nodes, variable = list(model.graph.node), set(inputs)
    for node in nodes:
        if node.op_type not in ("Shape", "Size") and variable.intersection(node.input):
            variable.update(node.output)
    for mean in [node for node in nodes if node.op_type in _MEANS and node.input[0] in variable]:
        source, axes = mean.input[0], _axes(mean, examples)
        runs, reached, spelling = _runs(examples[source].shape, axes), {source}, []
        for at, node in enumerate(nodes if runs.shape[1] > 1 else ()):
            read = variable.intersection(node.input)
            if node.op_type not in _SPELLING or not read or not read <= reached:
                continue
            spelling.append(node)
            reached.add(result := node.output[0])
            if examples[result].shape != examples[source].shape or not _ROOTS & {n.op_type for n in spelling}:
                continue
            if found := _identify(_alone(model, spelling, source, examples, runs), *runs.shape):
                names = [f"{result}/gain", f"{result}/bias"]
                back = np.argsort(runs.ravel()).reshape(examples[result].shape)
                examples.update((name, each.ravel()[back]) for name, each in zip(names, found[:2]))
                nodes[at] = helper.make_node(
                    "LayerNormalization", [source, *names], [result], node.name, axes=axes, epsilon=found[2]
                )
                break
    return nodes


LOWERINGS: dict[str, Lowering] = {"LayerNormalization": _layer_norm}
