"""Remaining life from age alone, until there is evidence."""

from __future__ import annotations

from bisect import bisect_right

from edge.bundle.tables import Prior, Wander
from edge.forecast.history import Rul
from edge.ops.fixed_point import ONE, divide

_MIN_SURPRISE = ONE // 4


def forecast(prior: Prior, age: int) -> Rul | None:
    """The residual life at this age, in ticks; None where the unit has outlived the table."""
    i = bisect_right(prior.ages, age)
    if i == len(prior.ages):
        return None
    part, whole = age - prior.ages[i - 1], prior.ages[i] - prior.ages[i - 1]
    return Rul(*(divide(row[i - 1] * (whole - part) + row[i] * part, whole) for row in prior[1:]))


def is_contradicted(hi: int, age: int, life: Rul, wander: Wander | None) -> bool:
    """Whether an index is higher than weather and steady wear toward the end of this life could make it."""
    return hi > max(wander.reach if wander else 0, _MIN_SURPRISE) + ONE * age // max(age + life.middle, 1)
