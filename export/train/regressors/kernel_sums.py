"""Kernel ridge (Su and Chiang 2022, equations 6 to 14), support vectors and a Gaussian process."""

from __future__ import annotations

import numpy as np
from sklearn.kernel_ridge import KernelRidge
from sklearn.svm import SVR

from export.arrays import Array, robust_deviation
from export.lower.onnx_writer import GraphWriter
from export.train.regressors.marginal_likelihood import Kernel, tune
from export.train.regressors.regressor import Regressor, dense, scaled

_TUNING_ROWS = 500  # for a Gaussian process's length scales
_LARGEST_NORM = 2e5  # of the coefficients: beyond it they cancel by more than 32 bits can follow
_IRRELEVANT = 100.0  # a length scale, where the input runs from −1 to 1


def squared_distances(graph: GraphWriter, inputs: str, centres: Array) -> str:
    """‖x‖² − 2 x·c + ‖c‖², which needs no tensor of rows × centres × inputs."""
    norms = graph.add("ReduceSumSquare", inputs, axes=[1])
    return graph.add("Add", dense(graph, inputs, -2 * centres.T, (centres**2).sum(axis=1)), norms)


def gaussians(graph: GraphWriter, inputs: str, centres: Array, gamma: float) -> str:
    """Add the nodes of exp(−γ‖x − c‖²) for each centre, and return their output's name."""
    return graph.add("Exp", graph.add("Mul", squared_distances(graph, inputs, centres), -gamma))


@scaled
def krr(x: Array, y: Array, kernel: str, gamma: float, alpha: float, degree: int = 3) -> Regressor:
    """Kernel ridge regression. `gamma` is divided by the number of inputs."""
    gamma, constant = gamma / x.shape[1], 1.0 if kernel == "polynomial" else -0.5
    model = KernelRidge(alpha, kernel=kernel, gamma=gamma, degree=degree, coef0=constant).fit(x, y)

    def write(graph: GraphWriter, inputs: str) -> str:
        if kernel == "rbf":
            kernel_values = gaussians(graph, inputs, x, gamma)
        else:
            products = dense(graph, inputs, gamma * x.T, constant)
            kernel_values = (
                graph.add("Tanh", products) if kernel == "sigmoid" else graph.add("Pow", products, float(degree))
            )
        return graph.add("MatMul", kernel_values, model.dual_coef_[:, None])

    return Regressor(model.predict, write)


@scaled
def svr(x: Array, y: Array, gamma: float, cost: float, epsilon: float) -> Regressor:
    """Support vector regression with a Gaussian kernel. `gamma` is divided by the number of inputs."""
    model = SVR(gamma=gamma / x.shape[1], C=cost, epsilon=epsilon, max_iter=200 * len(x)).fit(x, y)
    supports, weights = (model.support_vectors_, model.dual_coef_[0]) if len(model.support_) else (x[:1], np.zeros(1))

    def write(graph: GraphWriter, inputs: str) -> str:
        return dense(graph, gaussians(graph, inputs, supports, model.gamma), weights, model.intercept_)

    return Regressor(model.predict, write)


def _outlier_variances(covariance: Array, y: Array) -> Array:
    """Extra noise for each row that the others cannot predict to within three robust deviations."""
    inverse = np.linalg.inv(covariance)
    left_out = inverse @ y / np.diag(inverse)
    return np.asarray(np.maximum(left_out**2 - (3 * robust_deviation(left_out)) ** 2, 0))


@scaled
def gp(x: Array, y: Array, robust: bool) -> Regressor:
    """A Gaussian kernel with a length scale for each input, by marginal likelihood."""
    width, extra = x.shape[1], np.zeros(len(x))
    tuned = Kernel(1.0, np.full(width, np.sqrt(width)), 0.1)
    limits = Kernel(1e-2, np.full(width, 0.03), 1e-5), Kernel(1e2, np.full(width, 10 * _IRRELEVANT), 10)
    few = np.random.default_rng(0).permutation(len(x))[:_TUNING_ROWS]
    for again in range(1 + robust):
        if again:
            extra = _outlier_variances(tuned.noiseless(x) + tuned.noise * np.eye(len(x)), y)
        tuned = tune(tuned, *limits, x[few], y[few], extra[few])
    signal, lengths, noise = tuned
    used = np.flatnonzero(lengths <= max(_IRRELEVANT, lengths.min()))  # the others would only cost bytes
    points = x[:, used] / lengths[used]
    model = KernelRidge(noise / signal, kernel="rbf", gamma=0.5)
    while np.linalg.norm(model.fit(points, y, noise / (noise + extra)).dual_coef_) > _LARGEST_NORM:
        model.alpha *= 4

    def write(graph: GraphWriter, inputs: str) -> str:
        inputs = graph.add("MatMul", inputs, np.diag(1 / lengths)[:, used])
        return graph.add("MatMul", gaussians(graph, inputs, points, 0.5), model.dual_coef_[:, None])

    return Regressor(lambda x: model.predict(x[:, used] / lengths[used]), write)
