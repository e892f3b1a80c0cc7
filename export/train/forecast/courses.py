"""Other units' health indices, and the forecasts that a board would have been asked for along them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from edge.forecast.history import Point
from edge.forecast.trigger import STEP, Trigger
from edge.ops.fixed_point import ONE
from export.arrays import Array
from export.datasets.curves import name_list
from firmware_bridge.sources.source import Warn


@dataclass(frozen=True)
class Course:
    """One unit's health index, as the board would have seen it. Ages are ticks."""

    name: str
    ages: Array
    index: Array
    life: float | None  # None for a unit that never failed


def end_of_life(ages: Array, index: Array) -> float | None:
    """Where the closest monotone curve reaches 1, so that no spike ends a life."""
    rising = optimize.isotonic_regression(index).x
    after = int(np.searchsorted(rising, 1 - 1e-9))
    if after < len(ages):
        return float(np.interp(1, rising[max(after - 1, 0) : after + 1], ages[max(after - 1, 0) : after + 1]))
    # A test that is stopped at the first reading past the limit leaves noise no time to average out.
    return float(ages[-1]) if index[-1] >= 1 and rising[-1] > 0.9 else None


class Example(NamedTuple):
    """What a forecaster knows at a step, and the true remaining life then."""

    points: list[Point]
    since: int
    left: float


def histories(course: Course, step: int) -> Iterator[tuple[list[Point], int]]:
    """At each step, the history and the age at which it began."""
    trigger = Trigger(step)
    for age, hi in zip(course.ages.tolist(), (np.clip(course.index, 0, 1) * ONE).round().astype(int).tolist()):
        if trigger.update(age, hi) == STEP:
            yield trigger.history.up_to(age, hi), trigger.since


def step_examples(course: Course) -> list[Example]:
    """An example at each tenth of a failed unit's index."""
    assert course.life
    steps = (Example(points, since, course.life - points[-1][0]) for points, since in histories(course, ONE // 10))
    return [example for example in steps if example.left > 0]


def warn_of_unfailed(courses: Sequence[Course], where: str, use: str, warn: Warn) -> None:
    """Warn of the units that never failed, with the `use` that is made of them, and of those that failed at age 0."""
    if unfailed := [course.name for course in courses if course.life is None]:
        count = f"{len(unfailed)} of {len(courses)}"
        warn(f"{where}: {count} units never reached the limit, and {use}: {name_list(unfailed)}")
    if failed_at_start := [course.name for course in courses if course.life == 0]:
        warn(f"{where}: left out, as already past the limit at age 0: {name_list(failed_at_start)}")
