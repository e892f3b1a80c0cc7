"""How a unit's readings become a health index: where it starts, where its life ends, and what guards it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Final, Literal

import numpy as np
from scipy import ndimage

from edge.ops.fixed_point import ONE
from edge.ops.guards import LATEST_START
from export.arrays import Array
from export.datasets.curves import Curve, CurveTable
from export.lower.streams import StrayLimits
from export.train.forecast.courses import end_of_life
from firmware_bridge.errors import BoardlifeError

LAST: Final = "last"  # as a threshold: each curve ends in its unit's failure
OWN: Final = "own"  # as a start: each unit's first readings
Threshold = float | Literal["last"]
Start = float | Literal["own"] | None

_LEAST_TOLERANCE, _LEAST_FIRST_TOLERANCE = 0.03, 0.1  # of the index
_MARGIN = 3  # times what the training units did
_DENSE = 20  # readings in a curve, from which a median of five leaves its shape alone


def _without_strays(values: Array) -> Array:
    return np.asarray(ndimage.median_filter(values, 5, mode="mirror")) if len(values) >= _DENSE else values


def start_readings(curves: Sequence[Curve]) -> int:
    """How many readings make a unit's own start: those of a twenty-fifth of a test, and ten at most."""
    return int(np.clip(np.median([len(curve.values) for curve in curves]) // 25, 1, 10))


def _largest_step(index: Curve) -> float:
    """Up to the reading that passes the limit."""
    clean = _without_strays(index.values)
    return float(np.abs(np.diff(clean))[index.ages[:-1] <= (end_of_life(index.ages, clean) or np.inf)].max())


def stray_limits(indices: Sequence[Curve], spacing: int) -> StrayLimits:
    """Limits well beyond what the units did, for readings that are usually `spacing` ticks apart.

    Among many readings a wait costs little, so the typical unit sets the limit. Among few, the roughest does.
    """
    steps = list(map(_largest_step, indices))
    if np.median([len(index.values) for index in indices]) >= _DENSE:
        step, first = float(np.median(steps)), 0.0
    else:
        step, first = max(steps), max(abs(float(index.values[0])) for index in indices)
    first = min(max(_MARGIN * max(first, step), _LEAST_FIRST_TOLERANCE), LATEST_START / ONE)
    return StrayLimits(max(_MARGIN * step, _LEAST_TOLERANCE), first, spacing)


def scaled(table: CurveTable, start: float, threshold: float) -> list[Curve]:
    """Each curve as an index between a common start and threshold, which are in the table's unit."""
    return [Curve(c.name, c.ages, (c.values - start) / (threshold - start)) for c in table.curves]


def _from_own_start(index: Curve, readings: int) -> Curve:
    start = min(float(_without_strays(index.values)[:readings].mean()), LATEST_START / ONE)
    return Curve(index.name, index.ages, (index.values - start) / (1 - start))


def as_indices(table: CurveTable, threshold: Threshold, start: Start) -> tuple[float, float, list[Curve]]:
    """The common start and threshold, from the unit of the table's file to the bundle's; and each curve as an index.

    Raises BoardlifeError if the two are the same.
    """
    gain, offset = table.conversion
    if isinstance(start, str) or start is None:
        new = float(np.median([curve.values[0] for curve in table.curves]))
    else:
        new = start * gain + offset
    if isinstance(threshold, str):
        limit = float(np.median([curve.values[-1] for curve in table.curves]))
    else:
        limit = threshold * gain + offset
    if abs(limit - new) <= 1e-9 * max(abs(new), 1e-30):
        raise BoardlifeError(
            f"{table.name}: --threshold {limit:g} is where the curves start: give the value at failure"
        )
    indices, readings = scaled(table, new, limit), start_readings(table.curves)
    return new, limit, [_from_own_start(index, readings) for index in indices] if start == OWN else indices


def life_of(index: Curve, threshold: Threshold) -> float | None:
    """The age at which the unit failed, or None if it never did."""
    return float(index.ages[-1]) if threshold == LAST else end_of_life(index.ages, index.values)
