"""What a fitted method offers, and the scaling around it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx

from export.arrays import Array
from export.lower.onnx_writer import GraphWriter

FLOAT, DOUBLE = onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE


@dataclass(frozen=True)
class Regressor:
    """A fitted model, which can predict in numpy and write itself into an ONNX graph."""

    predict: Callable[[Array], Array]
    write: Callable[[GraphWriter, str], str]  # adds nodes from rows × inputs to rows × 1, both in doubles


Fit = Callable[..., Regressor]


def scaled(fit: Fit) -> Fit:
    """A method that sees only the inputs that vary, each from −1 to 1, and a standardised target."""

    def fit_scaled(x: Array, y: Array, **settings: Any) -> Regressor:
        varying = np.flatnonzero(np.ptp(x, axis=0)) if np.ptp(x, axis=0).any() else np.arange(1)
        low, high = x.min(axis=0)[varying], x.max(axis=0)[varying]
        centre, reach = (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)
        mean, spread = y.mean(), y.std() or 1.0
        inner = fit((x[:, varying] - centre) / reach, (y - mean) / spread, **settings)

        def write(graph: GraphWriter, inputs: str) -> str:
            chosen = graph.add("Gather", inputs, graph.constant(varying, np.int64), axis=1)
            result = inner.write(graph, graph.add("Div", graph.add("Sub", chosen, centre), reach))
            return graph.add("Add", graph.add("Mul", result, spread), mean)

        return Regressor(lambda x: inner.predict((x[:, varying] - centre) / reach) * spread + mean, write)

    return fit_scaled


def rbf_kernel(x: Array, centres: Array, gamma: float) -> Array:
    """exp(−γ‖x − c‖²), as rows × centres."""
    exponents = x @ (2 * gamma * centres.T)
    exponents -= gamma * (centres**2).sum(axis=1)
    exponents -= gamma * (x**2).sum(axis=1)[:, None]
    return np.asarray(np.exp(exponents, out=exponents))


def dense(graph: GraphWriter, inputs: str, weights: Array, biases: Array | float) -> str:
    """Add the nodes of inputs × weights + biases, and return their output's name."""
    return graph.add("Add", graph.add("MatMul", inputs, np.reshape(weights, (len(weights), -1))), biases)


def average(parts: Sequence[Regressor]) -> Regressor:
    """The model that gives the mean of these."""

    def write(graph: GraphWriter, inputs: str) -> str:
        return graph.add("Mul", graph.add("Sum", *(part.write(graph, inputs) for part in parts)), 1 / len(parts))

    return Regressor(lambda x: np.mean([part.predict(x) for part in parts], axis=0), write)


def to_onnx(regressor: Regressor, names: Sequence[str], x: Array) -> onnx.ModelProto:
    """Its input and output are float32, as tools expect, unless that is too coarse for an input or the output."""
    values = np.column_stack([x, regressor.predict(x[:2000]).take(range(len(x)), mode="wrap")])
    spans = np.ptp(values, axis=0)
    coarse = ((abs(values).max(axis=0) > 50 * spans) & (spans > 0)).any()
    edges = DOUBLE if coarse else FLOAT
    graph = GraphWriter("surrogate", edges)
    result = regressor.write(graph, graph.add("Cast", graph.input("inputs", len(names)), to=DOUBLE))
    graph.output("prediction", graph.add("Cast", result, to=edges), 1)
    return graph.model(names)
