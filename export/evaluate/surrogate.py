"""Compares regression methods as they would be deployed. No row is scored by a model or a search that saw it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from edge.bundle.reader import Bundle
from edge.health.intake import encode
from edge.ops.registers import FIRST_CHANNEL
from export.arrays import Array
from export.lower import batch
from export.train.model_bundle import Target
from export.train.surrogate import Problem, deploy, folds, search, usable_methods, with_blend

_TRAINING_ROWS_SCORED = 2000


@dataclass
class Outcome:
    """One method's results over the folds."""

    method: str
    predicted: Array  # for each row, by the fold that left it out
    training_errors: list[Array] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)  # to fit the chosen model once
    bundles: list[Bundle] = field(default_factory=list)

    def scores(self, truth: Array) -> dict[str, float | None]:
        """Its errors, time and size by name. Errors relative to the truth are None if that reaches or crosses zero."""
        errors, training = abs(self.predicted - truth), np.concatenate(self.training_errors)
        rmse, relative = float(np.sqrt(np.mean(errors**2))), truth.min() > 0 or truth.max() < 0
        return {
            "r2": 1 - rmse**2 / float(truth.var()),
            "rmse": rmse,
            "rmse_percent": 100 * rmse / float(np.ptp(truth)),
            "mean_training_error": float(training.mean()),
            "mean_error": float(errors.mean()),
            "mean_error_percent": 100 * float((errors / abs(truth)).mean()) if relative else None,
            "max_error_percent": 100 * float((errors / abs(truth)).max()) if relative else None,
            "fit_seconds": float(np.median(self.seconds)),
            "bytes": max(bundle.size for bundle in self.bundles),
        }


def predict(bundle: Bundle, problem: Problem, x: Array) -> Array:
    """What the board would give for these rows."""
    names, output = [column.name for column in problem.columns], bundle.outputs[0]
    columns = [
        [encode(channel, value) for value in x[:, names.index(channel.name)].tolist()] for channel in bundle.channels
    ]
    registers = np.pad(np.array(columns, np.int32).T, ((0, 0), (FIRST_CHANNEL, 0)))
    for op in bundle.program:
        registers = np.hstack([registers, batch.apply(op, registers)[0]])
    return np.asarray(output.offset + registers[:, output.register] * output.scale)


def evaluate(
    problem: Problem, methods: Sequence[str], kernel: str | None, target: Target, max_bytes: int | None
) -> list[Outcome]:
    """Each method's outcome, with the search and the quantization redone within each fold."""
    searched = usable_methods(problem, methods)
    outcomes = [Outcome(method, np.zeros(len(problem.y))) for method in methods]
    for train, test in tqdm(folds(len(problem.y)), "folds", leave=False, disable=None):
        known = problem.rows(train)
        scores = search(known, searched, kernel)
        few = known.rows(np.arange(0, len(train), 1 + len(train) // _TRAINING_ROWS_SCORED))
        for outcome in outcomes:
            own = (
                with_blend(scores)
                if outcome.method == "auto"
                else [s for s in scores if s.candidate.method == outcome.method]
            )
            bundle = deploy(known, own, target, max_bytes).bundle
            chosen, start = (
                next(s.candidate for s in own if str(s.candidate) == bundle.info["model"]),
                time.perf_counter(),
            )
            chosen.fit(known.x, known.y)
            outcome.seconds.append(time.perf_counter() - start)
            outcome.bundles.append(bundle)
            outcome.predicted[test] = predict(bundle, problem, problem.x[test])
            outcome.training_errors.append(abs(predict(bundle, problem, few.x) - few.y))
    return outcomes


def sweep(outcome: Outcome, problem: Problem, column: int) -> tuple[Array, Array]:
    """One input over its range with the others at their medians: its values, and each fold's predictions."""
    x = np.tile(np.median(problem.x, axis=0), (60, 1))
    x[:, column] = np.linspace(problem.x[:, column].min(), problem.x[:, column].max(), len(x))
    return x[:, column], np.array([predict(bundle, problem, x) for bundle in outcome.bundles])
