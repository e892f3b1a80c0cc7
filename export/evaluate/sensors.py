"""Scores the deployed sensor monitor on units that its training never saw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.bundle.reader import Bundle
from edge.pipeline import Pipeline
from export.arrays import Array
from export.datasets.units import Unit, UnitTable
from export.parallel import run_all
from export.train.sensors.monitor import MIN_UNITS, require_failures, train_sensors
from export.train.sensors.networks import split
from export.train.settings import Forecasting

_LOOKS = 200  # at one unit, at most
_SPREAD_ROWS = 10_000  # fewer do not repay starting workers
_BANDS = 0.0, 0.25, 0.5, 1.0, math.inf  # of the horizon


@dataclass(frozen=True)
class Score:
    """Over the rows whose true remaining life is at least `start` and below `stop`."""

    start: float
    stop: float
    rows: int
    rmse: float  # with both sides capped at the horizon
    bias: float  # likewise; above 0 is late
    baseline_rmse: float  # of the training units' median life less the age
    coverage: float  # the share of intervals that held the truth, with no cap
    width: float  # their median


def replay(bundle: Bundle, table: UnitTable, unit: Unit) -> Array:
    """Run a unit through the monitor. Each row is the true remaining life, and the low, middle and high forecast."""
    assert bundle.spec
    names, pipeline = [column.name for column in table.sensors + table.conditions], Pipeline(bundle, "", "auto")
    cells = np.hstack([unit.readings, unit.conditions])[:, [names.index(channel.name) for channel in bundle.channels]]
    rows, every = [], math.ceil(len(cells) / _LOOKS)
    for i, (age, readings) in enumerate(zip(unit.ages.tolist(), cells.tolist())):
        pipeline.take_sample(age * bundle.spec.ticks_per_unit, [None if math.isnan(x) else x for x in readings], False)
        if not i % every and (status := pipeline.status())["rul"] is not None:
            rows.append((unit.end - age, status["rul_low"], status["rul"], status["rul_high"]))
    return np.array(rows, float).reshape(-1, 4)


def _fold(table: UnitTable, left_out: Sequence[Unit], horizon: float, settings: Forecasting) -> Array:
    bundle = train_sensors(table, horizon, settings, lambda _: None).bundle
    life, parts = np.median([unit.end for unit in table.units if unit.failed]), []
    for unit in left_out:
        rows = replay(bundle, table, unit)
        parts.append(np.column_stack([rows, np.maximum(rows[:, 0] + life - unit.end, 0)]))
    return np.vstack(parts)


def leave_out(table: UnitTable, horizon: float, settings: Forecasting, folds: int) -> Array:
    """The rows of `replay` for every failed unit, each with the baseline's forecast after it."""
    require_failures(table, math.ceil(MIN_UNITS * folds / (folds - 1)))
    jobs = [(replace(table, units=known), fold, horizon, settings) for known, fold in split(table.units, folds)]
    return np.vstack(run_all(_fold, jobs, "folds", sum(len(unit.ages) for unit in table.units) > _SPREAD_ROWS))


def _score(rows: Array, horizon: float, start: float, stop: float) -> Score:
    truth, low, middle, high, baseline = rows.T
    errors, guesses = (np.minimum(own, horizon) - np.minimum(truth, horizon) for own in (middle, baseline))
    rmse, baseline_rmse = (float(np.sqrt(np.mean(own**2))) for own in (errors, guesses))
    held = float(np.mean((low <= truth) & (truth <= high)))
    return Score(start, stop, len(rows), rmse, float(errors.mean()), baseline_rmse, held, float(np.median(high - low)))


def score(rows: Array, horizon: float) -> list[Score]:
    """For each band of the true remaining life that has rows, and last for all of them."""
    bands = [(start * horizon, stop * horizon) for start, stop in [*zip(_BANDS, _BANDS[1:]), (0.0, math.inf)]]
    within = [rows[(rows[:, 0] >= start) & (rows[:, 0] < stop)] for start, stop in bands]
    return [_score(own, horizon, *band) for own, band in zip(within, bands) if len(own)]
