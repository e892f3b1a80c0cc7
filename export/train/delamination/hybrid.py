"""The data-driven index, its combination with the physics index, and stand-ins for when a sensor fails."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import onnx
from sklearn.model_selection import KFold

from export.arrays import Array
from export.lower.onnx_writer import GraphWriter
from export.parallel import run_all
from export.train.regressors.catalogue import Candidate
from export.train.regressors.regressor import Regressor, dense

_ROWS_A_RUN, _MAX_FOLDS = 48, 30


def _candidate(method: str, **settings: float) -> Candidate:
    return Candidate(((method, tuple(settings.items())),))


# The paper's four, each at a size that leaves a bundle under 32 kB.
CANDIDATES = {
    "linear": _candidate("linear", alpha=1e-6),
    "forest": _candidate("forest", trees=16, leaf=4, share=1.0, leaves=48),
    "boosting": _candidate("boosting", trees=80, depth=3),
    "svr": _candidate("svr", gamma=2.0, cost=3.0, epsilon=0.06),
}


@dataclass(frozen=True)
class Example:
    """One run's cycles at which the truth is known and every sensor works."""

    changes: Array
    physics: Array
    truth: Array
    ages: Array
    counts: Array  # of weighted cycles

    def few(self) -> Example:
        """So that a long run counts no more than a short one."""
        rows = np.linspace(0, len(self.truth) - 1, _ROWS_A_RUN).round().astype(int)
        return Example(*(values[rows] for values in vars(self).values()))


def pool(examples: Sequence[Example]) -> Example:
    """One example, from a few rows of each."""
    few = [example.few() for example in examples]
    return Example(*(np.concatenate([vars(e)[name] for e in few]) for name in vars(few[0])))


def fit_data_index(method: str, examples: Sequence[Example]) -> Regressor:
    """Fit the regressor so named, from the sensors' changes to the true index."""
    pooled = pool(examples)
    return CANDIDATES[method].fit(pooled.changes, pooled.truth)


def predict_left_out(
    method: str, examples: Sequence[Example], train: Sequence[int], test: Sequence[int]
) -> list[Array]:
    """The data index of each run in `test`, by a fit on those in `train`."""
    model = fit_data_index(method, [examples[i] for i in train])
    return [model.predict(examples[i].changes) for i in test]


def two_fold_errors(examples: Sequence[Example], repeats: int, spread: bool) -> dict[str, list[float]]:
    """For each method, the mean squared error of each run, each time that it was in the other half."""
    splits = [split for seed in range(repeats) for split in KFold(2, shuffle=True, random_state=seed).split(examples)]
    jobs = [(method, examples, train, test) for method in CANDIDATES for train, test in splits]
    errors: dict[str, list[float]] = {method: [] for method in CANDIDATES}
    for (method, _, _, test), indices in zip(jobs, run_all(predict_left_out, jobs, "comparing regressions", spread)):
        errors[method] += [float(np.mean((index - examples[i].truth) ** 2)) for i, index in zip(test, indices)]
    return errors


def out_of_fold(method: str, examples: Sequence[Example], spread: bool) -> list[Array]:
    """Each run's data index, by a model that never saw it."""
    splits = list(KFold(min(len(examples), _MAX_FOLDS)).split(examples))
    parts = run_all(predict_left_out, [(method, examples, *split) for split in splits], "leaving runs out", spread)
    return [index for part in parts for index in part]


def fit_combiner(method: str, examples: Sequence[Example], pairs: Sequence[Array]) -> Regressor:
    """From each run's rows of a physics index and the data index, to the hybrid."""
    pooled = pool([replace(example, changes=pair) for example, pair in zip(examples, pairs)])
    return CANDIDATES[method].fit(pooled.changes, pooled.truth)


def _stand_in(graph: GraphWriter, inputs: str, pooled: Example, failed: int) -> str:
    """The index from the other sensors and the physics index."""
    features = np.column_stack([pooled.changes, pooled.physics])
    kept = np.delete(np.arange(features.shape[1]), failed)
    model = _candidate("boosting", trees=max(8, min(40, 100 // len(kept))), depth=3).fit(
        features[:, kept], pooled.truth
    )
    return model.write(graph, graph.add("Gather", inputs, graph.constant(kept, np.int64), axis=1))


def data_model(examples: Sequence[Example], data_index: Regressor, sensors: Sequence[str]) -> onnx.ModelProto:
    """From each sensor's change, the physics index and whether each sensor has failed, to the data index.

    With one sensor failed, a stand-in takes over; with more, the physics index alone.
    """
    graph, count = GraphWriter("delamination_data_index"), len(sensors)
    inputs = graph.input("inputs", 2 * count + 1)

    def columns(*indices: int) -> str:
        return graph.add("Gather", inputs, graph.constant(indices, np.int64), axis=1)

    physics, failed = columns(count), columns(*range(count + 1, 2 * count + 1))
    # Which model applies: that for no sensor failed, or that for only this one.
    cases = np.column_stack([-np.ones(count), 2 * np.eye(count) - 1])
    chosen = graph.add("Relu", dense(graph, failed, cases, np.eye(count + 1)[0]))
    whole = data_index.write(graph, columns(*range(count)))
    stand_ins = [_stand_in(graph, inputs, pool(examples), i) for i in range(count)]
    departures = graph.add("Mul", chosen, graph.add("Sub", graph.add("Concat", whole, *stand_ins, axis=1), physics))
    graph.output("data_index", graph.add("Add", graph.add("MatMul", departures, np.ones((count + 1, 1))), physics), 1)
    return graph.model([*(f"{s} change" for s in sensors), "physics index", *(f"{s} failed" for s in sensors)])
