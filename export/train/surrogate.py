"""Trains a surrogate: searches methods and settings by cross-validation, and lowers the best that fits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.model_selection import KFold

from export.arrays import Array
from export.datasets.designs import DesignTable
from export.lower.precision import ToleranceError
from export.parallel import run_all
from export.train.model_bundle import Target, bundle_model
from export.train.regressors.catalogue import METHODS, Candidate, candidates
from export.train.regressors.regressor import to_onnx
from export.train.settings import Trained
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

FOLDS, MIN_ROWS = 5, 10
_BLEND_ERROR_RATIO = 0.98  # of the squared error, for a blend's extra bytes
_NEGLIGIBLE = 1e-10  # of the target's variance: below this, the earlier and simpler candidate wins
_MAX_ATTEMPTS = 3


@dataclass(frozen=True)
class Problem:
    """The examples to learn from: rows `x` of the input `columns`, and their targets `y`."""

    name: str
    columns: list[Column]
    x: Array
    y: Array

    def rows(self, chosen: Array) -> Problem:
        """The same problem with only these rows."""
        return replace(self, x=self.x[chosen], y=self.y[chosen])


@dataclass(frozen=True)
class Scored:
    """A candidate with its cross-validation."""

    candidate: Candidate
    residuals: Array  # out of fold, over the target's standard deviation

    @property
    def error(self) -> float:
        """The mean squared residual, which is 1 − R²."""
        return float(np.nan_to_num(np.mean(self.residuals**2), nan=np.inf))


def make_problem(
    table: DesignTable, target_name: str, input_names: Sequence[str], is_monitor: bool, warn: Warn
) -> tuple[Problem, list[int], int]:
    """The table's complete rows as a problem, and the indices of its inputs and of its target.

    With no `input_names`, every other numeric column is an input, except a monitor's time. Raises BoardlifeError if
    there is nothing to learn.
    """
    (target,) = table.find([target_name])
    inputs = list(dict.fromkeys(table.find(input_names)))
    if not inputs:
        time = table.time if is_monitor else None
        inputs = [i for i in table.candidates if i not in (target, time)]
        if unused := [column.name for i, column in enumerate(table.columns) if i not in (target, time, *inputs)]:
            warn(f"{table.name}: not used as inputs, being text or row numbers: {', '.join(unused)}")
    if target in inputs or not inputs:
        raise BoardlifeError(f"{table.name}: name the inputs with --input, apart from the target")
    rows, name = table.complete([*inputs, target], MIN_ROWS, warn), table.columns[target].name
    x, y = rows[:, :-1], rows[:, -1]
    if y.min() == y.max() or (x == x[0]).all():
        raise BoardlifeError(
            f"{table.name}: {name if y.min() == y.max() else 'every input'} is constant: there is nothing to learn"
        )
    return Problem(table.name, [table.columns[i] for i in inputs], x, y), inputs, target


def folds(rows: int) -> list[tuple[Array, Array]]:
    """The training and test indices of each fold. They are the same on every run."""
    return list(KFold(FOLDS, shuffle=True, random_state=0).split(np.arange(rows)))


def _residuals(candidate: Candidate, x: Array, y: Array, train: Array, test: Array) -> Array:
    return np.asarray(candidate.fit(x[train], y[train]).predict(x[test]) - y[test])


def usable_methods(problem: Problem, methods: Sequence[str]) -> list[str]:
    """The methods, with `auto` for all that can take this many rows. Raises BoardlifeError for one that cannot."""
    rows = len(problem.y)
    fitting = [name for name, method in METHODS.items() if rows <= method.max_rows]
    for name in methods:
        if name not in fitting and (name != "auto" or not fitting):
            limit = METHODS.get(name, METHODS["linear"]).max_rows
            raise BoardlifeError(
                f"{problem.name}: {name} takes up to {limit:,} rows, not {rows:,}: use kmeans-krr, or fewer"
            )
    return fitting if "auto" in methods else list(methods)


def search(problem: Problem, methods: Sequence[str], kernel: str | None) -> list[Scored]:
    """Every candidate, best first. All are scored on the same rows: a sample, where the table is large."""
    sample = np.random.default_rng(0).permutation(len(problem.y))[
        : min(METHODS[name].searched_rows for name in methods)
    ]
    x, y, splits = problem.x[sample], problem.y[sample], folds(len(sample))
    grid = [candidate for name in methods for candidate in candidates(name, kernel)]
    jobs = [(candidate, x, y, *split) for candidate in grid for split in splits]
    parts = run_all(_residuals, jobs, "searching", spread=len(y) > 200)
    scores = [
        Scored(c, np.concatenate(parts[i * FOLDS : (i + 1) * FOLDS]) / (y.std() or 1.0)) for i, c in enumerate(grid)
    ]
    return sorted(scores, key=lambda score: max(score.error, _NEGLIGIBLE))


def with_blend(scores: Sequence[Scored]) -> list[Scored]:
    """Unlike methods err in unlike ways, so the mean of the best and another often beats both."""
    best, leaders = scores[0], {score.candidate.method: score for score in reversed(scores)}
    blends = [
        Scored(Candidate(best.candidate.parts + other.candidate.parts), (best.residuals + other.residuals) / 2)
        for other in leaders.values()
    ]
    blend = min(blends, key=lambda score: score.error)
    return [blend, *scores] if _NEGLIGIBLE < blend.error < _BLEND_ERROR_RATIO * best.error else list(scores)


def deploy(problem: Problem, scores: Sequence[Scored], target: Target, max_bytes: int | None) -> Trained:
    """The best candidate whose bundle meets the tolerance and the budget. Raises BoardlifeError if none does."""
    sizes, failures = [], []
    attempts: Counter[object] = (
        Counter()
    )  # against each size of model: other settings may lower better, but not smaller
    for score in scores:
        if attempts[score.candidate.size_class] >= _MAX_ATTEMPTS:
            continue
        model = to_onnx(
            score.candidate.fit(problem.x, problem.y), [column.name for column in problem.columns], problem.x
        )
        rmse = np.sqrt(score.error) * problem.y.std()
        notes = {
            "model": str(score.candidate),
            "cross-validation": f"R² {1 - score.error:.4f}, RMSE {rmse:.4g} (best of a search)",
        }
        if score is not scores[0]:
            notes["passed over"] = (
                f"{scores[0].candidate.method}, R² {1 - scores[0].error:.4f}: too large, or not within the tolerance"
            )
        try:
            trained = bundle_model(
                model, score.candidate.method, problem.columns, problem.x, replace(target, notes=notes)
            )
        except ToleranceError as error:
            failures.append(error)
            attempts[score.candidate.size_class] += _MAX_ATTEMPTS if target.as_table else 1
            continue
        if not max_bytes or trained.bundle.size <= max_bytes:
            return trained
        sizes.append(trained.bundle.size)
        attempts[score.candidate.size_class] = _MAX_ATTEMPTS
    if sizes:
        raise BoardlifeError(f"no model fits --max-bytes {max_bytes}: the smallest takes {min(sizes)}")
    raise failures[0]


def train_surrogate(
    problem: Problem, method: str, kernel: str | None, target: Target, max_bytes: int | None
) -> Trained:
    """Search a method's settings, or every method's for `auto`, and quantize the best. Raises as `deploy` does."""
    scores = search(problem, usable_methods(problem, [method]), kernel)
    return deploy(problem, with_blend(scores) if method == "auto" else scores, target, max_bytes)
