"""Linear models, trees and a plain network, from scikit-learn."""

from __future__ import annotations

from typing import Any

import numpy as np
from onnx import helper
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor

from export.arrays import Array
from export.lower.onnx_writer import GraphWriter
from export.train.regressors.regressor import DOUBLE, FLOAT, Regressor, dense, scaled


@scaled
def linear(x: Array, y: Array, alpha: float) -> Regressor:
    """Ridge regression."""
    model = Ridge(alpha).fit(x, y)
    return Regressor(model.predict, lambda graph, inputs: dense(graph, inputs, model.coef_, model.intercept_))


def _trees(model: Any, x: Array, y: Array) -> Regressor:
    """Inputs are not scaled, which would move thresholds, but for a power of two, which is exact.

    scikit-learn sees no difference below 1e-7, so an input of 1e-9 would seem constant.
    """
    gains = 2.0 ** -np.frexp(np.ptp(x, axis=0))[1]
    mean, spread = y.mean(), y.std() or 1.0
    model.fit(x * gains, (y - mean) / spread)

    def write(graph: GraphWriter, inputs: str) -> str:
        from skl2onnx import to_onnx  # slow to load

        converted = to_onnx(model, x[:1].astype(np.float32), target_opset={"": 17, "ai.onnx.ml": 1})
        node = next(node for node in converted.graph.node if node.op_type == "TreeEnsembleRegressor")
        attributes = {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}
        features = graph.add("Cast", graph.add("Mul", inputs, gains), to=FLOAT)
        result = graph.add("Cast", graph.add(node.op_type, features, domain=node.domain, **attributes), to=DOUBLE)
        return graph.add("Add", graph.add("Mul", result, spread), mean)

    return Regressor(lambda x: model.predict(x * gains) * spread + mean, write)


def forest(x: Array, y: Array, trees: int, leaf: int, share: float, leaves: int = 1024) -> Regressor:
    """A random forest, with at least `leaf` rows in a leaf, and a `share` of the inputs tried at each split."""
    model = RandomForestRegressor(
        trees, min_samples_leaf=leaf, max_features=share, max_leaf_nodes=leaves, random_state=0
    )
    return _trees(model, x, y)


def boosting(x: Array, y: Array, trees: int, depth: int) -> Regressor:
    """Gradient-boosted trees."""
    model = GradientBoostingRegressor(
        n_estimators=trees, max_depth=depth, learning_rate=min(0.3, 15 / trees), subsample=0.7, random_state=0
    )
    return _trees(model, x, y)


@scaled
def mlp(x: Array, y: Array, units: tuple[int, ...], alpha: float) -> Regressor:
    """A multilayer perceptron, with tanh layers of these sizes and the weight decay `alpha`."""
    model = MLPRegressor(
        hidden_layer_sizes=units, activation="tanh", solver="lbfgs", alpha=alpha, max_iter=400, tol=1e-7, random_state=0
    )
    model.fit(x, y)

    def write(graph: GraphWriter, inputs: str) -> str:
        for weights, biases in zip(model.coefs_[:-1], model.intercepts_):
            inputs = graph.add("Tanh", dense(graph, inputs, weights, biases))
        return dense(graph, inputs, model.coefs_[-1], model.intercepts_[-1])

    return Regressor(model.predict, write)
