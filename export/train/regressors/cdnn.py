"""The correlation-driven network of Samavatian et al. (2020), in numpy.

The features, scaled to [0.2, 0.8], are laid out as a matrix; 3 × 3 kernels, ReLU and 2 × 2 average pooling
follow; the features are appended again; and two dense layers end it. With the paper's 24 features that is a
6 × 4 matrix and 80 kernels, so 160 + 24 values. The paper gives no hidden width or optimiser: ours are below.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize

from export.arrays import Array
from export.lower.onnx_writer import GraphWriter
from export.train.regressors.regressor import DOUBLE, FLOAT, Regressor, dense

_POOLED, _HIDDEN, _ITERATIONS = 160, 16, 500


def layout(features: int) -> Array:
    """Each cell's feature, row by row. Sides are even and at least 4; too few features repeat to fill them."""
    columns = max(4, 2 * math.ceil(math.sqrt(features / 6)))
    rows = max(4, 2 * math.ceil(features / columns / 2))
    return np.arange(rows * columns).reshape(rows, columns) % features


class Network:
    """The network's shape for a number of features. Its weights and biases are passed in as one flat vector."""

    def __init__(self, features: int) -> None:
        self.cells = layout(features)
        windows = sliding_window_view(self.cells, (3, 3))
        down, across = windows.shape[0] // 2, windows.shape[1] // 2
        # pools × the four windows of each × their nine features
        self.windows = windows.reshape(down, 2, across, 2, 9).swapaxes(1, 2).reshape(-1, 4, 9)
        self.kernels = min(80, max(8, _POOLED // len(self.windows)))
        self.pooled = self.kernels * len(self.windows)
        self._shapes = [
            (9, self.kernels),
            (self.kernels,),
            (self.pooled + features, _HIDDEN),
            (_HIDDEN,),
            (_HIDDEN,),
            (1,),
        ]
        self._cuts = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self.is_weight = np.concatenate([np.full(math.prod(shape), i % 2 == 0) for i, shape in enumerate(self._shapes)])

    def initial(self) -> Array:
        """Seeded random weights, and zero biases."""
        random = np.random.default_rng(0)
        parts = [random.normal(0, shape[0] ** -0.5, shape).ravel() for shape in self._shapes]
        return np.asarray(np.concatenate(parts) * self.is_weight)

    def unpack(self, flat: Array) -> list[Array]:
        """The weights and then the biases of each layer in turn."""
        return [flat[start:end].reshape(shape) for start, end, shape in zip(self._cuts, self._cuts[1:], self._shapes)]

    def forward(self, flat: Array, z: Array) -> tuple[Array, ...]:
        """The output for scaled rows `z`, and then the layers' values that the gradient needs."""
        kernels, kernel_biases, weights, biases, last, offset = self.unpack(flat.astype(z.dtype))
        patches = z[:, self.windows].reshape(-1, 9)
        active = np.maximum(patches @ kernels + kernel_biases, 0).reshape(len(z), -1, 4, self.kernels)
        joined = np.hstack([active.mean(axis=2).reshape(len(z), -1), z])
        hidden = np.tanh(joined @ weights + biases)
        return hidden @ last + offset, patches, active, joined, hidden

    def loss(self, flat: Array, z: Array, y: Array, decay: float) -> tuple[float, Array]:
        """Half the mean squared error with weight decay, and its gradient."""
        _, _, weights, _, last, _ = self.unpack(flat.astype(z.dtype))
        output, patches, active, joined, hidden = self.forward(flat, z)
        by_output = (output - y) / len(y)
        by_hidden = np.outer(by_output, last) * (1 - hidden**2)
        by_pool = (by_hidden @ weights[: self.pooled].T / 4).reshape(len(z), -1, 1, self.kernels)
        by_window = (by_pool * (active > 0)).reshape(-1, self.kernels)
        parts = (
            patches.T @ by_window,
            by_window.sum(0),
            joined.T @ by_hidden,
            by_hidden.sum(0),
            by_output @ hidden,
            by_output.sum(),
        )
        decayed = decay / len(y) * flat * self.is_weight
        return float(by_output @ (output - y) + decayed @ flat) / 2, np.concatenate(
            [np.ravel(p) for p in parts]
        ) + decayed


def cdnn(x: Array, y: Array, alpha: float) -> Regressor:
    """Fit the network by L-BFGS, with the weight decay `alpha`."""
    low, high, mean, spread = x.min(axis=0), x.max(axis=0), y.mean(), y.std() or 1.0
    gains = 0.6 / np.where(high > low, high - low, np.inf)  # a constant keeps its place in the matrix, at 0.5
    network = Network(x.shape[1])

    def centred(x: Array) -> Array:
        """The paper's scale less its middle, which the biases make up for: the same network, quicker to fit."""
        return np.asarray((x - (low + high) / 2) * gains)

    data = centred(x).astype(np.float32), ((y - mean) / spread).astype(np.float32), alpha
    options = {"maxiter": _ITERATIONS, "ftol": 0}
    flat = optimize.minimize(network.loss, network.initial(), data, "L-BFGS-B", jac=True, options=options).x

    def write(graph: GraphWriter, inputs: str) -> str:
        kernels, kernel_biases, weights, biases, last, offset = network.unpack(flat)
        z = graph.add("Mul", graph.add("Sub", inputs, (low + high) / 2), gains)
        matrix = graph.add(
            "Gather", graph.add("Cast", z, to=FLOAT), graph.constant(network.cells[None], np.int64), axis=1
        )
        filters = (graph.constant(values, np.float32) for values in (kernels.T.reshape(-1, 1, 3, 3), kernel_biases))
        pooled = graph.add(
            "AveragePool", graph.add("Relu", graph.add("Conv", matrix, *filters)), kernel_shape=[2, 2], strides=[2, 2]
        )
        flattened = graph.add("Flatten", graph.add("Transpose", pooled, perm=[0, 2, 3, 1]))
        joined = graph.add("Concat", graph.add("Cast", flattened, to=DOUBLE), z, axis=1)
        return dense(
            graph, graph.add("Tanh", dense(graph, joined, weights, biases)), last * spread, offset * spread + mean
        )

    return Regressor(lambda x: network.forward(flat, centred(x))[0] * spread + mean, write)
