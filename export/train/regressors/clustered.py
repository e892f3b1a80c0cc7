"""K-means with a kernel ridge for each cluster (Su and Chiang 2022, section 4.2).

The paper's hard clusters make the prediction jump at their borders, so here the clusters overlap and a
softmax of distance blends them. Each ridge fits all its rows through a few of them as centres (reduced
rank), which keeps the bundle small.
"""

from __future__ import annotations

import numpy as np
from scipy import special
from sklearn.cluster import KMeans
from threadpoolctl import ThreadpoolController

from export.arrays import Array
from export.lower.onnx_writer import GraphWriter
from export.train.regressors.kernel_sums import gaussians
from export.train.regressors.regressor import Regressor, dense, rbf_kernel, scaled

MAX_CLUSTERS = 32
_ROWS_A_CLUSTER, _CENTRES, _CLUSTERED_ROWS = 250, 96, 1024
_SHARPNESS = 1.5  # of the blend, against the mean squared distance to the nearest centroid
_MIN_WEIGHT = 0.003
_THREADS = ThreadpoolController()


def _ridge(x: Array, y: Array, weights: Array, count: int, gamma: float, alpha: float) -> tuple[Array, Array, float]:
    """One cluster's centres, their coefficients and its mean. The rows come in random order."""
    centres, mean, roots = np.resize(x, (count, x.shape[1])), np.average(y, weights=weights), np.sqrt(weights)
    kernel_values = rbf_kernel(x, centres, gamma)
    kernel_values *= roots[:, None]
    # The small ridge on the coefficients themselves keeps them from cancelling beyond fixed point's reach.
    penalty = alpha * (rbf_kernel(centres, centres, gamma) + 1e-3 * np.eye(count))
    return (
        centres,
        np.linalg.solve(kernel_values.T @ kernel_values + penalty, kernel_values.T @ (roots * (y - mean))),
        float(mean),
    )


@scaled
def kmeans_krr(x: Array, y: Array, gamma: float, alpha: float) -> Regressor:
    """`gamma` is divided by the number of inputs."""
    order, gamma = np.random.default_rng(0).permutation(len(x)), gamma / x.shape[1]
    x, y, count = x[order], y[order], int(np.clip(len(x) // _ROWS_A_CLUSTER, 2, MAX_CLUSTERS))
    with _THREADS.limit(limits=1):  # the matrices are too small to share out
        clusters = KMeans(count, n_init=1, max_iter=20, random_state=0).fit(x[:_CLUSTERED_ROWS])
        sharpness = _SHARPNESS / max(clusters.inertia_ / len(clusters.labels_), 1e-3)
        slopes, levels = (
            2 * sharpness * clusters.cluster_centers_.T,
            -sharpness * (clusters.cluster_centers_**2).sum(axis=1),
        )
        blend = special.softmax(slopes.T @ x.T + levels[:, None], axis=0)
        members = (np.flatnonzero(weights >= _MIN_WEIGHT * weights.max()) for weights in blend)
        ridges = [_ridge(x[own], y[own], w[own], min(_CENTRES, len(x)), gamma, alpha) for own, w in zip(members, blend)]
    centres, coefficients, means = (np.array(part) for part in zip(*ridges))

    def predict(x: Array) -> Array:
        local = np.column_stack([rbf_kernel(x, own, gamma) @ weights for own, weights in zip(centres, coefficients)])
        return np.asarray(((local + means) * special.softmax(x @ slopes + levels, axis=1)).sum(axis=1))

    def write(graph: GraphWriter, inputs: str) -> str:
        terms = graph.add("Mul", gaussians(graph, inputs, centres.reshape(-1, x.shape[1]), gamma), coefficients.ravel())
        grouped = graph.add("Reshape", terms, graph.constant([-1, *coefficients.shape], np.int64))
        local = graph.add("Add", graph.add("ReduceSum", grouped, graph.constant([2], np.int64), keepdims=0), means)
        shares = graph.add("Softmax", dense(graph, inputs, slopes, levels), axis=1)
        return graph.add("MatMul", graph.add("Mul", local, shares), np.ones((count, 1)))

    return Regressor(predict, write)
