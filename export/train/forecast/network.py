"""Trains the trend's NAR network on other units' courses, and writes it as ONNX and in fixed point."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import onnx

from edge.bundle.tables import DELAYS, SIGMOIDS, WEIGHT_ONE, Network
from edge.engines.onnx_model import OnnxModel
from edge.forecast import network, trend
from edge.ops.fixed_point import ONE
from export.arrays import Array
from export.lower import onnx_writer
from export.train.forecast.courses import Course, histories

if TYPE_CHECKING:
    from sklearn.neural_network import MLPRegressor

_MIN_EXAMPLES, _MAX_UNITS = 20, 200
_GAIN = 4.0  # brings curvatures to the size that the optimiser expects
_DECAY = 1.0


def examples(course: Course, z: float) -> Array:
    """At each step, the five delays that the board would have had, and the curvature that followed.

    That is the steady curvature which takes the present rate to the true time of the next doubling. Trained on the very
    next curvature, a network learns to cancel noise, and in closed loop goes astray.
    """
    rising, rows = np.maximum.accumulate(np.clip(course.index, 0, 1) * ONE), []
    for points, _ in histories(course, ONE // 20):
        if estimate := trend.estimate_trend(points, z):
            rise, (age, _) = estimate.now.level - estimate.base, points[-1]
            ahead = min(rise, rising[-1] - estimate.now.level)
            after = np.searchsorted(rising, estimate.now.level + ahead - 0.5)
            around = slice(max(after - 1, 0), after + 1)
            took = np.interp(estimate.now.level + ahead, rising[around], course.ages[around])
            if ahead > rise / 6 and took > age:
                levels = estimate.lag + np.log(1 + ahead / 2 / rise) / np.log(network.LEVEL_RATIO)
                curvature = np.log((took - age) * estimate.now.rate / ahead) / levels
                curvature = np.clip(curvature, -network.MAX_CURVATURE, network.MAX_CURVATURE)
                rows.append([*network.delays(estimate.series), curvature])
    return np.array(rows).reshape(-1, DELAYS + 1)


def fit(units: Sequence[Array]) -> MLPRegressor | None:
    """None where the units' examples are too few, and the board had better learn alone."""
    rows = _GAIN * np.vstack([np.empty((0, DELAYS + 1)), *units[:: 1 + len(units) // _MAX_UNITS]])
    if len(rows) < _MIN_EXAMPLES:
        return None
    from sklearn.exceptions import ConvergenceWarning  # slow to load, and most monitors have no network
    from sklearn.neural_network import MLPRegressor

    model = MLPRegressor(
        hidden_layer_sizes=(SIGMOIDS,), activation="logistic", solver="lbfgs", alpha=_DECAY, random_state=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(rows[:, :-1], rows[:, -1])


def _layers(model: MLPRegressor) -> tuple[Array, Array]:
    """Each a row a neuron, with the bias last."""
    hidden = np.column_stack([_GAIN * model.coefs_[0].T, model.intercepts_[0]])
    return hidden, np.column_stack([model.coefs_[1].T, model.intercepts_[1]]) / _GAIN


def as_fixed_point(model: MLPRegressor | None) -> Network | None:
    """The quantized weights, for a bundle."""
    if model is None:
        return None
    return Network(*((layer.ravel() * WEIGHT_ONE).round().astype(int).tolist() for layer in _layers(model)))


def as_onnx(model: MLPRegressor) -> onnx.ModelProto:
    """The network as an ONNX model, from its delays to the next curvature."""
    graph, (hidden, output) = onnx_writer.GraphWriter("nar_trend"), _layers(model)
    sums = graph.add("Add", graph.add("MatMul", graph.input("inputs", DELAYS), hidden[:, :-1].T), hidden[:, -1])
    curvature = graph.add("Add", graph.add("MatMul", graph.add("Sigmoid", sums), output[:, :-1].T), output[:, -1])
    graph.output("bend", curvature, 1)
    return graph.model([f"bend_{delay}" for delay in range(DELAYS, 0, -1)])


def max_error(model: onnx.ModelProto, weights: Network, rows: Array) -> float:
    """The largest difference between the board's network and ONNX Runtime, on these examples."""
    inputs, nar = rows[:1000, :-1], network.Nar(weights)
    exact = OnnxModel(model.SerializeToString(), "the trend").predict(inputs)[:, 0]
    return float(np.abs([nar.predict(row) for row in inputs.tolist()] - exact).max())
