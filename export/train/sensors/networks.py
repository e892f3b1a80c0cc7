"""An ensemble of small networks from the features to the remaining life. Each member leaves some units out."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import onnx
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from export.arrays import Array
from export.datasets.units import Unit
from export.lower.onnx_writer import GraphWriter
from export.train.sensors.features import Features

MEMBERS = 5
_HIDDEN, _PENALTY = 40, 0.02
_BATCH, _MAX_ROWS = 256, 60_000
_FULL_EFFORT_ROWS = 15_000  # a smaller table takes fewer batches
_SCHEDULE = (0.01, 1500), (0.002, 700), (0.0003, 300)  # learning rates, and the batches at each
_LATE_SHARE, _LATEST = 0.15, 0.7  # of the rows come from logs that start late; by up to this share of the unit's rows


@dataclass(frozen=True)
class Network:
    """One hidden layer of ReLUs."""

    weights: Array
    biases: Array
    output: Array
    bias: float
    horizon: float

    def unlimited(self, rows: Array) -> Array:
        """The remaining life, which may pass 0 or the horizon a little."""
        return np.asarray((np.maximum(rows @ self.weights + self.biases, 0) @ self.output + self.bias) * self.horizon)

    def predict(self, rows: Array) -> Array:
        """The remaining life, from 0 to the horizon."""
        return np.asarray(np.clip(self.unlimited(rows), 0, self.horizon))

    def to_onnx(self) -> onnx.ModelProto:
        """The function `unlimited`."""
        graph = GraphWriter("remaining_life")
        hidden = graph.add(
            "Relu", graph.add("Gemm", graph.input("features", len(self.weights)), self.weights, self.biases)
        )
        life = graph.add("Gemm", hidden, self.output[:, None] * self.horizon, [self.bias * self.horizon])
        graph.output("rul", life, 1)
        return graph.model([])


def mean_network(members: Sequence[Network]) -> Network:
    """The members side by side, as one network."""
    weights, biases = np.hstack([m.weights for m in members]), np.hstack([m.biases for m in members])
    output, bias = np.hstack([m.output for m in members]), float(np.mean([m.bias for m in members]))
    return Network(weights, biases, output / len(members), bias, members[0].horizon)


def examples(units: Sequence[Unit], features: Features, horizon: float, seed: int) -> tuple[Array, Array]:
    """Rows of features, and the capped remaining life at each. A unit that has not failed gives what is known."""
    random, rows, lives = np.random.default_rng(seed), [], []
    share = min(1.0, _MAX_ROWS / sum(len(unit.ages) for unit in units))
    for unit in units:
        late = unit.rows(slice(int(random.uniform(0, _LATEST) * len(unit.ages)), None))
        for log, kept in (unit, share), (late, share * _LATE_SHARE):
            chosen = (random.random(len(log.ages)) < kept) & (unit.failed | (log.remaining >= horizon))
            rows.append(features.of(log)[chosen])
            lives.append(np.minimum(log.remaining[chosen], horizon))
    return np.vstack(rows), np.concatenate(lives)


def fit_network(units: Sequence[Unit], features: Features, horizon: float, seed: int) -> Network:
    """One member."""
    rows, lives = examples(units, features, horizon, seed)
    middle, spread, random = rows.mean(axis=0), rows.std(axis=0) + 1e-3, np.random.default_rng(seed)
    model = MLPRegressor(
        hidden_layer_sizes=(_HIDDEN,),
        alpha=_PENALTY,
        batch_size=_BATCH,
        max_iter=1,
        shuffle=False,
        warm_start=True,
        random_state=seed,
    )
    effort = min(max(len(rows) / _FULL_EFFORT_ROWS, 0.3), 1.0)
    for rate, batches in _SCHEDULE:
        drawn = random.integers(len(rows), size=round(effort * batches) * _BATCH)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.set_params(learning_rate_init=rate).fit(
                ((rows - middle) / spread).astype(np.float32)[drawn], (lives / horizon).astype(np.float32)[drawn]
            )
    weights, output = model.coefs_[0] / spread[:, None], model.coefs_[1][:, 0].astype(float)
    return Network(weights, model.intercepts_[0] - middle @ weights, output, float(model.intercepts_[1][0]), horizon)


def split(units: Sequence[Unit], count: int) -> list[tuple[list[Unit], list[Unit]]]:
    """For each fold, the units to learn from and the failed ones left out. Each fold spans short and long lives."""
    failed = sorted((unit for unit in units if unit.failed), key=lambda unit: unit.end)
    folds = [failed[i::count] for i in range(min(count, len(failed)))]
    return [([unit for unit in units if unit.name not in {own.name for own in fold}], fold) for fold in folds]
