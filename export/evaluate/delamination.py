"""The validation of Murgia et al. (2024, section 5.3). No run is scored by a model that saw it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.model_selection import KFold

from edge.bundle.reader import Bundle
from edge.bundle.tables import BANDS, FACTOR_ONE
from edge.learn.seal import seal
from edge.pipeline import Pipeline
from export.arrays import Array
from export.parallel import run_all
from export.train.delamination import hybrid
from export.train.delamination.hybrid import CANDIDATES, Example
from export.train.delamination.monitor import (
    Plan,
    Prepared,
    make_examples,
    paired,
    prepare,
    train_delamination,
    true_life,
)
from export.train.delamination.physics_index import fit_physics
from export.train.delamination.runs import MIN_RUNS, Run, Runs
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

QUARTILE = 0.25
RULES = ("median", "quartile", "plain quartile")  # the last is the paper's, with no margin
_MIN_RUNS = 2 * MIN_RUNS


@dataclass(frozen=True)
class Deployed:
    """One run under the bundle that was trained without it."""

    name: str
    size: int
    errors: dict[str, float]  # the MSE of the physics, data and hybrid indices
    forecasts: dict[str, dict[int, float]]  # by rule, then by step: the end of life's relative error
    population: float  # that of the other runs' median life
    covered: list[bool]
    declared: float | None  # that of the end-of-life event; None if there was none


@dataclass(frozen=True)
class Validation:
    """The results of every stage."""

    regressions: dict[str, list[float]]  # MSEs, as are the next three
    method: str
    indices: dict[str, list[float]]
    learning: dict[int, tuple[list[float], list[float]]]  # by the runs trained on: on those, and on the rest
    deployed: list[Deployed]

    def step_errors(self, rule: str) -> dict[int, list[float]]:
        """By step of the index, each run's relative error of the end of life under one of RULES."""
        steps = sorted({step for run in self.deployed for step in run.forecasts[rule]})
        return {
            step: [run.forecasts[rule][step] for run in self.deployed if step in run.forecasts[rule]] for step in steps
        }

    def late_share(self, rule: str) -> float:
        """The share of forecasts under one of RULES that put the end of life too late."""
        return float(np.mean([error > 0 for errors in self.step_errors(rule).values() for error in errors] or [False]))


def _mse(index: Array, example: Example) -> float:
    return float(np.mean((index - example.truth) ** 2))


def _a_b_fold(
    prepared: Prepared, plan: Plan, method: str, train: Array, test: Array, seed: int
) -> dict[str, list[float]]:
    """Half of the runs train the data index. The other half, each left out in turn, train the combiners."""
    physics = fit_physics(plan.package, [prepared.cycles[i] for i in train], plan.threshold)
    examples = make_examples(prepared, plan, physics)[1]
    a, b = np.array_split(np.random.default_rng(seed).permutation(train), 2)
    data, tested = hybrid.predict_left_out(method, examples, a.tolist(), test.tolist()), [examples[i] for i in test]
    others = [examples[i] for i in b]
    left_out = hybrid.out_of_fold(method, others, spread=False)
    errors = {"physics": [_mse(e.physics, e) for e in tested], "data": list(map(_mse, data, tested))}

    def nominal(example: Example, index: Array) -> Array:
        return np.column_stack([example.physics, index])

    def paced(example: Example, index: Array) -> Array:
        return paired(physics, example, index)

    kinds = [(kind, kind, nominal) for kind in CANDIDATES]  # the paper's, and then the one that is deployed
    for name, kind, pair in [*kinds, ("paced", "linear", paced)]:
        combiner = hybrid.fit_combiner(kind, others, list(map(pair, others, left_out)))
        errors[f"hybrid, {name}"] = [_mse(combiner.predict(pair(e, index)), e) for e, index in zip(tested, data)]
    return errors


def _learning_point(examples: Sequence[Example], method: str, count: int, seed: int) -> tuple[float, float]:
    order = np.random.default_rng(seed).permutation(len(examples)).tolist()
    errors = [
        _mse(index, examples[i])
        for i, index in zip(order, hybrid.predict_left_out(method, examples, order[:count], order))
    ]
    return float(np.mean(errors[:count])), float(np.mean(errors[count:]))


def _replay(bundle: Bundle, run: Run, life: float) -> tuple[dict[int, float], list[bool], float | None, Array]:
    """The error at each step, whether each interval held, the error of the declared end, and the three indices."""
    pipeline, steps, covered, declared, index = Pipeline(bundle, "run"), dict[int, float](), [], None, []
    for age, readings in zip(run.ages.tolist(), run.readings.tolist()):
        for event in pipeline.take_sample(age * pipeline.spec.ticks_per_unit, readings, stamped=False):
            if event["event"] == "end_of_life" and declared is None:
                declared = age / life - 1
            elif event.get("cause") == "step" and event["eol"] is not None and age < life:
                steps.setdefault(round(event["hi"] * 1e6) // pipeline.spec.step, event["eol"] / life - 1)
                covered.append(event["rul_low"] <= life - age <= event["rul_high"])
        registers = pipeline.indicator.registers
        index.append(
            [*(registers[o.register] * o.scale for o in bundle.outputs[:2]), registers[pipeline.spec.hi] / 1e6]
        )
    return steps, covered, declared, np.array(index)


def _leave_out(data: Runs, plan: Plan, index: int) -> Deployed:
    """Each library curve comes from models that saw neither its own run nor this one."""
    run, quiet = data.runs[index], list[str]().append
    others = prepare(replace(data, runs=data.runs[:index] + data.runs[index + 1 :]), quiet, spread=False)
    life = true_life(run, plan.threshold)
    assert life
    trained = train_delamination(others, plan, quiet, spread=False, quantiles=(0.5, QUARTILE))
    median, quartile = (own.bundle for own in trained)
    assert quartile.calibration
    plain = seal(quartile._replace(calibration=quartile.calibration._replace(middle=[FACTOR_ONE] * BANDS)))
    replays = {rule: _replay(bundle, run, life) for rule, bundle in zip(RULES, (median, quartile, plain))}
    known = ~np.isnan(run.percent)
    truth, indices = plan.as_index(run.percent / plan.threshold), replays["median"][3].T
    parts = {"physics": plan.as_index(indices[0]), "data": plan.as_index(indices[1]), "hybrid": indices[2]}
    errors = {name: float(np.mean((values - truth)[known] ** 2)) for name, values in parts.items()}
    lives = [found for other in others.runs if (found := true_life(other, plan.threshold))]
    forecasts = {rule: replay[0] for rule, replay in replays.items()}
    return Deployed(
        run.name, median.size, errors, forecasts, float(np.median(lives)) / life - 1, *replays["median"][1:3]
    )


def validate(data: Runs, plan: Plan, repeats: int, warn: Warn) -> Validation:
    """Run every stage, with each cross-validation done `repeats` times.

    Raises BoardlifeError if the runs are too few.
    """
    prepared = prepare(data, warn)
    examples, count = make_examples(prepared, plan)[1], len(prepared.runs)
    failed = [i for i, run in enumerate(prepared.runs) if true_life(run, plan.threshold)]
    if count < _MIN_RUNS or len(failed) < 3:
        raise BoardlifeError(f"{count} usable runs, of which {len(failed)} failed: validation takes {_MIN_RUNS} and 3")
    regressions = hybrid.two_fold_errors(examples, repeats, spread=True)
    method = min(regressions, key=lambda name: np.mean(regressions[name])) if plan.method == "auto" else plan.method
    splits = [
        (*split, seed)
        for seed in range(repeats)
        for split in KFold(min(10, count), shuffle=True, random_state=seed).split(examples)
    ]
    folds = run_all(_a_b_fold, [(prepared, plan, method, *split) for split in splits], "ten-fold, A and B")
    sizes = [
        (size, seed)
        for size in np.unique(np.geomspace(1, count - 2, 7).round()).astype(int).tolist()
        for seed in range(repeats)
    ]
    points = run_all(_learning_point, [(examples, method, *job) for job in sizes], "learning curve")
    learning: dict[int, tuple[list[float], list[float]]] = {size: ([], []) for size, _ in sizes}
    for (size, _), point in zip(sizes, points):
        for errors, error in zip(learning[size], point):
            errors.append(error)
    usable = replace(data, runs=prepared.runs)
    deployed = run_all(_leave_out, [(usable, plan, i) for i in failed], "leaving each run out")
    indices = {name: [error for fold in folds for error in fold[name]] for name in folds[0]}
    return Validation(regressions, method, indices, learning, deployed)
