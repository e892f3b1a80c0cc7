"""The interval around a model's own estimate of remaining life, measured on units that the model did not see."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from edge.bundle.reader import RUL, Bundle, Output
from edge.bundle.tables import FACTOR_ONE, RulTable
from export.arrays import Array

_KNOTS = 12  # evenly spaced, and as many again by quantile, since estimates crowd at a horizon
_NEIGHBOURS_SHARE, _MIN_NEIGHBOURS = 0.08, 40  # rows that each knot is measured on
_MULTIPLIER_BITS = 40


@dataclass(frozen=True)
class Intervals:
    """The true remaining life at knots of the estimate, all in the monitor's unit of age."""

    units: int  # that it was measured on
    estimates: Array
    low: Array
    middle: Array | None  # None where the estimate itself is reported
    high: Array


def calibrate(
    estimates: ArrayLike, truths: ArrayLike, units: ArrayLike, level: float, correct_middle: bool = False
) -> Intervals:
    """Measure intervals of this level. Each argument has an entry a row, and `units` says whose row it is.

    An estimate must come from a model that did not see its unit, and a truth is not capped at any horizon. With
    `correct_middle` the median truth is reported in place of the estimate.
    """
    estimated = np.maximum(np.asarray(estimates, float), 0)
    errors, count = np.asarray(truths, float) - estimated, len(np.unique(np.asarray(units)))
    even = np.linspace(0, 1, _KNOTS)
    knots = np.unique(np.r_[even * estimated.max(), np.quantile(estimated, even)])
    nearest = max(round(_NEIGHBOURS_SHARE * len(errors)), _MIN_NEIGHBOURS)
    tails = [(1 - level) / 2, 0.5, (1 + level) / 2]

    def errors_near(knot: float) -> Array:
        distances = np.abs(estimated - knot)
        return np.asarray(errors[distances <= np.sort(distances)[:nearest][-1]])

    low, middle, high = np.array([np.quantile(errors_near(knot), tails) for knot in knots]).T
    # One unit's rows err together, so the sample's size is the number of units: a normal prediction interval's factor.
    spread = special.stdtrit(max(count - 1, 1), tails[2]) / special.ndtri(tails[2]) * math.sqrt(1 + 1 / count)
    rows = middle - spread * (middle - low), middle, middle + spread * (high - middle)
    low, middle, high = (np.maximum(optimize.isotonic_regression(knots + row).x, 0) for row in rows)
    return Intervals(count, knots, low, middle if correct_middle else None, high)


def with_rul(bundle: Bundle, estimate: Output, intervals: Intervals | None = None, widening: float = 2.0) -> Bundle:
    """The monitor, forecasting by its own model. Seal it afterwards.

    `estimate` is the remaining life in the monitor's unit of age; it joins the outputs unless its register is there.
    The bundle's `spec.hi` must rise to 1 as the estimate falls to 0. With no `intervals`, one is assumed. `widening`
    multiplies both sides of the interval while a sensor has failed.
    """
    assert bundle.spec
    per_unit = bundle.spec.ticks_per_unit
    shift = min(max(_MULTIPLIER_BITS - math.frexp(estimate.scale * per_unit)[1], 0), 127)
    scaling = round(estimate.offset * per_unit), round(estimate.scale * per_unit * 2**shift), shift
    rows: list[tuple[int, ...]] = [()] * 4
    if intervals:
        distinct = np.unique(np.round(intervals.estimates * per_unit), return_index=True)[1]
        rows = [
            () if row is None else tuple(round(value * per_unit) for value in row[distinct].tolist())
            for row in (intervals.estimates, intervals.low, intervals.middle, intervals.high)
        ]
    units = intervals.units if intervals else 0
    shown = any(output.register == estimate.register for output in bundle.outputs)
    return bundle._replace(
        spec=bundle.spec._replace(kind=RUL),
        outputs=bundle.outputs if shown else (*bundle.outputs, estimate),
        rul_table=RulTable(estimate.register, units, round(widening * FACTOR_ONE), scaling, *rows),
    )
