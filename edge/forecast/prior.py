"""Remaining life from age alone, until there is evidence."""

from __future__ import annotations

from bisect import bisect_right

from edge.fixed import ONE, divide
from edge.forecast.history import Life
from edge.forecast.tables import Prior, Wander

_LEAST_SURPRISE = ONE // 4


def forecast(prior: Prior, age: int) -> Life | None:
    """None where the unit has outlived the table."""
    i = bisect_right(prior.ages, age)
    if i == len(prior.ages):
        return None
    part, whole = age - prior.ages[i - 1], prior.ages[i] - prior.ages[i - 1]
    return Life(*(divide(row[i - 1] * (whole - part) + row[i] * part, whole) for row in prior[1:]))


def is_contradicted(hi: int, age: int, life: Life, wander: Wander | None) -> bool:
    """Whether an index is higher than weather and steady wear toward the end of this life could make it."""
    return hi > max(wander.reach if wander else 0, _LEAST_SURPRISE) + ONE * age // max(age + life.middle, 1)
