"""Scores forecasts on units left out, by the metrics of Saxena et al. (2010). Each runs the board's own code."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edge.bundle.reader import Bundle
from edge.pipeline import Pipeline
from export.arrays import Array
from export.datasets.curves import Curve, CurveTable
from export.parallel import run_all
from export.train.curves.index import Start, Threshold, as_indices, life_of
from export.train.curves.loading import Loading
from export.train.curves.monitor import train_curves
from export.train.curves.stress import train_under_stress
from export.train.settings import Forecasting
from firmware_bridge.errors import BoardlifeError

PAPER, LINE, POPULATION = "dtw", "line", "population"
LAMBDAS = (0.25, 0.5, 0.75)
_MAX_FOLDS = 30


class Step(NamedTuple):
    """One forecast at a step, with its truth. Times are in the table's unit; an interval that is not given is NaN."""

    unit: str
    hi: float
    age: float
    life: float
    rul: float
    low: float = np.nan
    high: float = np.nan


@dataclass(frozen=True)
class Score:
    """Shares are of 1. By step means at the first forecast at or above each step's index."""

    errors: dict[float, float]  # by step: the median error of the end of life
    widths: dict[float, float]  # by step: the interval's median width, over the life
    error: float  # the median over all forecasts
    late: float
    accuracy: float  # the median relative accuracy
    horizon: float  # the median share of life from which all forecasts stay within α of the life
    alpha_lambda: list[float]  # at each of LAMBDAS, the share of units within α of their remaining life
    coverage: float
    forecasts: int


def _replay(bundle: Bundle, curve: Curve, life: float, loading: Loading | None) -> list[Step]:
    pipeline, steps = Pipeline(bundle, "unit"), []
    rows = np.column_stack([curve.values, loading.at(curve)]) if loading else curve.values[:, None]
    for age, readings in zip(curve.ages.tolist(), rows.tolist()):
        for event in pipeline.take_sample(age * pipeline.spec.ticks_per_unit, readings, stamped=False):
            if event.get("cause") == "step" and event["rul"] is not None and age < life:
                steps.append(
                    Step(curve.name, event["hi"], age, life, event["rul"], event["rul_low"], event["rul_high"])
                )
    return steps


def _straight_line(step: Step, index: Curve) -> Step:
    """Least squares through all the readings so far."""
    seen = index.ages <= step.age
    slope, start = np.polyfit(index.ages[seen], index.values[seen], 1) if np.ptp(index.ages[seen]) else (0, 0)
    rul = max((1 - start) / slope - step.age, 0) if slope > 0 else np.inf
    return Step(*step[:4], rul)


def _population(step: Step, lives: Array, level: float) -> Step:
    low, middle, high = np.quantile(lives, [(1 - level) / 2, 0.5, (1 + level) / 2]) - step.age
    return Step(*step[:4], max(middle, 0), low, high)


def _fold(
    table: CurveTable,
    limits: tuple[Threshold, Start],
    settings: Forecasting,
    loading: Loading | None,
    left_out: Sequence[int],
) -> dict[str, list[Step]]:
    indices, quiet = as_indices(table, *limits)[2], list[str]().append
    lives = [life_of(index, limits[0]) or 0.0 for index in indices]
    others = replace(table, curves=[curve for i, curve in enumerate(table.curves) if i not in left_out])
    known = np.array([life for i, life in enumerate(lives) if life and i not in left_out])
    steps = {}
    for method in dict.fromkeys([settings.method, PAPER]):
        own = replace(settings, method=method)
        if loading:
            bundle = train_under_stress(others, loading, *limits, own, quiet)[0].bundle
        else:
            bundle = train_curves(others, *limits, own, quiet).bundle
        steps[method] = [step for i in left_out for step in _replay(bundle, table.curves[i], lives[i], loading)]
    named = {index.name: index for index in indices}
    steps[LINE] = [_straight_line(step, named[step.unit]) for step in steps[PAPER]]
    steps[POPULATION] = [_population(step, known, settings.level) for step in steps[PAPER]]
    return steps


def leave_out(
    table: CurveTable, threshold: Threshold, start: Start, settings: Forecasting, loading: Loading | None = None
) -> dict[str, list[Step]]:
    """Every failed unit's forecasts by method, each from a bundle trained without it.

    Raises BoardlifeError where there is nothing to score.
    """
    failed = [i for i, c in enumerate(as_indices(table, threshold, start)[2]) if life_of(c, threshold)]
    if len(failed) < 2:
        raise BoardlifeError(
            f"{table.name}: {len(failed)} of {len(table.curves)} units reach the limit, and leaving one out takes 2: "
            "check --threshold"
        )
    count = min(len(failed), _MAX_FOLDS)
    jobs = [(table, (threshold, start), settings, loading, failed[fold::count]) for fold in range(count)]
    folds = run_all(_fold, jobs, "leaving units out")
    steps = {method: [step for fold in folds for step in fold[method]] for method in folds[0]}
    if not steps[PAPER]:
        raise BoardlifeError(
            f"{table.name}: no unit has a reading between its first step and the limit: nothing to score"
        )
    return steps


def _middle(values: Sequence[float] | Array) -> float:
    return float(np.median(values)) if len(values) else np.nan


def _horizon(own: Sequence[Step], alpha: float) -> float:
    since = own[0].life
    for step in reversed(own):
        if abs(step.age + step.rul - step.life) > alpha * step.life:
            break
        since = step.age
    return 1 - since / own[0].life


def _within_cone(own: Sequence[Step], alpha: float, share: float) -> bool:
    """Whether the forecast that stands at this share of the way from the first to the end is within α."""
    now = own[0].age + share * (own[0].life - own[0].age)
    step = [step for step in own if step.age <= now][-1]
    return abs(step.age + step.rul - step.life) <= alpha * (step.life - now)


def score(steps: Sequence[Step], step_size: float, alpha: float) -> Score:
    """The metrics of one method's forecasts. `alpha` is the relative error that still counts as accurate."""
    units: dict[str, list[Step]] = {}
    for step in steps:
        units.setdefault(step.unit, []).append(step)
    errors, widths = {}, {}
    for level in np.arange(step_size, 1 - 1e-9, step_size).round(6).tolist():
        if firsts := [found for own in units.values() if (found := next((s for s in own if s.hi >= level), None))]:
            errors[level] = _middle([abs((s.age + s.rul) / s.life - 1) for s in firsts])
            widths[level] = _middle([(s.high - s.low) / s.life for s in firsts])
    _, age, life, rul, low, high = np.array([step[1:] for step in steps]).reshape(-1, 6).T
    left, count = life - age, max(len(steps), 1)
    return Score(
        errors,
        widths,
        _middle(np.abs(rul - left) / life),
        float((rul > left).sum() / count),
        _middle(np.maximum(1 - np.abs(rul - left) / left, 0)),
        _middle([_horizon(own, alpha) for own in units.values()]),
        [sum(_within_cone(own, alpha, share) for own in units.values()) / max(len(units), 1) for share in LAMBDAS],
        np.nan if np.isnan(low).all() else float(((low <= left) & (left <= high)).mean()),
        len(steps),
    )
