"""Trains the delamination monitor, from runs to a bundle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edge.bundle.reader import DELAMINATION, MonitorSpec
from export.arrays import Array
from export.parallel import run_all
from export.simulate.qfn.package import Package
from export.train.delamination import hybrid
from export.train.delamination.hybrid import Example
from export.train.delamination.physics_index import PhysicsIndex, fit_physics
from export.train.delamination.program import lower_monitor
from export.train.delamination.runs import MIN_RUNS, Run, Runs
from export.train.delamination.sampling import MIN_CYCLES, Cycles, Sampling, plan_sampling, sample_run
from export.train.forecast.courses import Course
from export.train.forecast.forecaster import with_forecaster
from export.train.settings import Forecasting, Trained, make_spec
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import format_age

MAX_BYTES = 31_000
_SELECTION_REPEATS = 3


@dataclass(frozen=True)
class Plan:
    threshold: float = 90.0  # per cent, at the end of life
    method: str = "auto"
    paper_index: bool = False
    package: Package = field(default_factory=Package)
    forecasting: Forecasting = field(default_factory=lambda: Forecasting(max_bytes=MAX_BYTES))

    def as_index(self, share: Array) -> Array:
        """From the share of the threshold."""
        return np.where(share >= 1, share, share * self.threshold / 100) if self.paper_index else share


@dataclass(frozen=True)
class Prepared:
    """The runs as the board would see them."""

    runs: list[Run]
    cycles: list[Cycles]
    sampling: Sampling
    time_column: str


def _usable(cycles: Cycles) -> Array:
    return np.asarray(~np.isnan(cycles.percent) & ~cycles.failed.any(axis=1))


def prepare(data: Runs, warn: Warn, spread: bool = True) -> Prepared:
    """Sample each run once a cycle, as the board will."""
    sampling = plan_sampling(data)
    sampled = run_all(sample_run, [(run, sampling) for run in data.runs], "sampling cycles", spread)
    kept = []
    for run, cycles in zip(data.runs, sampled):
        failing = [c.name for c, flags in zip(sampling.channels[1:], cycles.failed.T) if flags.any()]
        enough = _usable(cycles).sum() >= max(MIN_CYCLES // 2, 0.7 * (~np.isnan(cycles.percent)).sum())
        if failing or not enough:
            fault = (
                f"{', '.join(failing)} is dead or stuck in some cycles"
                if failing
                else "too few of its cycles are inspected"
            )
            warn(f"{run.name}: {fault}: {'those are' if enough else 'the run is'} left out")
        kept += [(run, cycles)] * int(enough)
    if len(kept) < MIN_RUNS:
        raise BoardlifeError(
            f"only {len(kept)} runs are usable, and it takes {MIN_RUNS}: name the sensors that work with --stress"
        )
    return Prepared([run for run, _ in kept], [cycles for _, cycles in kept], sampling, data.time_column)


def true_life(run: Run, threshold: float) -> float | None:
    """The age at which delamination reaches `threshold` per cent; None if it never does."""
    past = np.nan_to_num(run.percent) >= threshold
    return float(run.ages[past.argmax()]) if past.any() else None


def make_examples(
    prepared: Prepared, plan: Plan, physics: PhysicsIndex | None = None
) -> tuple[PhysicsIndex, list[Example]]:
    """The physics index, fitted unless it is given, and a training example for each run."""
    if sum(bool(true_life(run, plan.threshold)) for run in prepared.runs) < 2:
        most = max(np.nanmax(run.percent) for run in prepared.runs)
        raise BoardlifeError(
            f"fewer than two runs reach {plan.threshold:g} % (the most is {most:g}): "
            "check --threshold, and that the column is in per cent"
        )
    physics = physics or fit_physics(plan.package, prepared.cycles, plan.threshold)
    examples = []
    for cycles in prepared.cycles:
        own = _usable(cycles)
        counts, truth = physics.counts(cycles)[own], cycles.percent[own] / plan.threshold
        examples.append(Example(cycles.changes[own], physics.at(counts), truth, cycles.ages[own], counts))
    return physics, examples


def paired(physics: PhysicsIndex, example: Example, data_index: Array) -> Array:
    """What the deployed combiner takes."""
    return np.column_stack([physics.paced(example.ages, example.counts, data_index), data_index])


def _spec(prepared: Prepared, plan: Plan) -> MonitorSpec:
    period = float(np.median(np.concatenate([np.diff(np.unique(run.ages)) for run in prepared.runs])))
    return make_spec(
        "s", prepared.time_column, 10.0 ** math.ceil(math.log10(1000 / period)), period, plan.forecasting
    )._replace(kind=DELAMINATION, limit=100.0 if plan.paper_index else plan.threshold)


def _notes(
    prepared: Prepared, plan: Plan, physics: PhysicsIndex, errors: dict[str, float], method: str
) -> dict[str, str]:
    sampling = prepared.sampling
    return {
        "indicator": f"delamination, with the end of life at {plan.threshold:g} %",
        "cycle": f"{sampling.cold:.0f} to {sampling.hot:.0f} °C, every {format_age(sampling.cycle_s)}",
        "physics": f"the nominal package, stretched {physics.stretch:.3g} times to the runs' median life",
        "regression": method,
        "left-out MSE": "; ".join(f"{name} {error:.3g}" for name, error in errors.items()),
    }


def train_delamination(
    prepared: Prepared, plan: Plan, warn: Warn, spread: bool = True, quantiles: Sequence[float] = ()
) -> list[Trained]:
    """One for each of the `quantiles`, or else for the plan's."""
    physics, examples = make_examples(prepared, plan)
    method = plan.method
    if method == "auto":
        errors = hybrid.two_fold_errors(examples, _SELECTION_REPEATS, spread)
        method = min(errors, key=lambda name: np.mean(errors[name]))
    data_indices, indices = hybrid.out_of_fold(method, examples, spread), []
    pairs = [paired(physics, example, index) for example, index in zip(examples, data_indices)]
    for i, pair in enumerate(pairs):  # the combiner too must not have seen the run
        others = hybrid.fit_combiner("linear", examples[:i] + examples[i + 1 :], pairs[:i] + pairs[i + 1 :])
        indices.append(others.predict(pair))
    scores = {
        name: float(np.mean([np.mean((index - e.truth) ** 2) for index, e in zip(own, examples)]))
        for name, own in (("physics", [e.physics for e in examples]), ("data", data_indices), ("hybrid", indices))
    }
    sensors, spec = [channel.name for channel in prepared.sampling.channels[1:]], _spec(prepared, plan)
    model = hybrid.data_model(examples, hybrid.fit_data_index(method, examples), sensors)
    combiner, cap = hybrid.fit_combiner("linear", examples, pairs), plan.threshold / 100 * plan.paper_index
    bundle = lower_monitor(model, prepared.sampling, physics, combiner, examples, spec, cap)
    bundle = bundle._replace(info=_notes(prepared, plan, physics, scores, method))
    courses = []
    for run, cycles, index in zip(prepared.runs, prepared.cycles, indices):
        life, ages = (
            true_life(run, plan.threshold),
            (cycles.ages[_usable(cycles)] * spec.ticks_per_unit).round().astype(np.int64),
        )
        courses.append(
            Course(run.name, ages, plan.as_index(index), None if life is None else life * spec.ticks_per_unit)
        )
    settings = replace(plan.forecasting, method="dtw", guarded=True)
    return [
        with_forecaster(Trained(bundle, model), courses, "the runs", replace(settings, quantile=quantile), warn)
        for quantile in quantiles or [settings.quantile]
    ]
