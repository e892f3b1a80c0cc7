"""Builds the library of curves from units' courses."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.bundle.tables import LEVEL_ONE, TIME_ONE, Library
from edge.ops.fixed_point import MAX_TICKS, ONE
from export.arrays import Array
from export.train.forecast.courses import Course

KNOTS, NEAREST = 48, 5
CURVE_BYTES = 4 * KNOTS + 8
_FAR_ENOUGH = 0.2  # of the way to the limit, for a unit that never failed to tell its pace


class Shape(NamedTuple):
    """Progress from where a unit began, monotone. A failed unit's ends at 1."""

    ages: Array
    levels: Array

    def time_to(self, levels: Array | float) -> Array:
        return np.asarray(np.interp(levels, self.levels + 1e-12 * np.arange(len(self.levels)), self.ages))


def shape_of(course: Course) -> Shape:
    end = course.life or course.ages[-1]
    before = course.ages < end if course.life else slice(None)
    ages, index = course.ages[before], course.index[before]
    seen_new = int(len(ages) > 0 and ages[0] * 10 <= end)
    base = np.clip(index[0], 0, 0.99) if seen_new else 0.0
    levels = np.maximum.accumulate(np.clip((index[seen_new:] - base) / (1 - base), 0, 1))
    last = int(bool(course.life))
    return Shape(np.r_[0, ages[seen_new:], [end] * last], np.r_[0, levels, [1.0] * last])


def completed(shapes: Sequence[Shape]) -> list[Shape | None]:
    """Carry each unfinished curve to the limit; None for one that has hardly begun.

    Without them a library holds only the quick. Each stretch of the way takes the same multiple of the time so far
    as it took the units that did cover it, with most weight on those of a like pace: the chain ladder (Mack 1993).
    """
    grid, ends = np.linspace(_FAR_ENOUGH, 1, 17), np.array([shape.levels[-1] for shape in shapes])
    logs = np.log(np.maximum([shape.time_to(grid) for shape in shapes], 1))
    results: list[Shape | None] = []
    for shape, end in zip(shapes, ends):
        if not _FAR_ENOUGH <= end < 1:
            results.append(shape if end >= 1 else None)
            continue
        first = int(np.searchsorted(grid, end, "right"))
        then = np.array([np.interp(end, grid, row) for row in logs])
        now = np.log(shape.ages[-1])
        steps = np.diff(np.column_stack([then, logs[:, first:]]))
        weights = (ends[:, None] >= grid[first:]) / (0.1 + (then - now) ** 2)[:, None]
        ahead = np.exp(now + np.cumsum(np.average(steps, axis=0, weights=weights)))
        results.append(Shape(np.r_[shape.ages, ahead], np.r_[shape.levels, grid[first:]]))
    return results


def _distances(features: Array, count: int) -> Array:
    """From each row to each of so many clusters."""
    from sklearn.cluster import KMeans

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # identical curves make fewer clusters, which is as good
        return np.asarray(KMeans(count, n_init=4, random_state=0).fit_transform(features))


def representatives(shapes: Sequence[Shape], count: int, by_life: bool) -> list[int]:
    """Real curves from each family. Where forecasts only rescale time, curves are clustered by shape alone.

    A rare family keeps enough of its own to outvote the others among the nearest.
    """
    if len(shapes) <= count:
        return list(range(len(shapes)))
    lives = np.array([[shape.ages[-1]] for shape in shapes])
    features = np.log([shape.time_to(np.arange(1, 10) / 10) for shape in shapes] / lives + 1e-3)
    features, majority = np.c_[features, by_life * np.log(lives)], min(NEAREST // 2 + 1, count)
    labels = _distances(features, count // majority).argmin(axis=1)
    sizes = np.bincount(labels)
    places = np.minimum(sizes, majority)
    for _ in range(count - places.sum()):
        places[np.argmax(sizes / np.maximum(places, 1))] += 1
    families = ((np.flatnonzero(labels == i), room) for i, room in enumerate(places) if room)
    return sorted({int(own[i]) for own, room in families for i in _distances(features[own], room).argmin(axis=0)})


def make_library(shapes: Sequence[Shape], quantile: float) -> Library:
    """Knots are evenly spread along each curve, so that flat and steep parts both keep their shape."""
    lives, times, levels, places = [], [], [], np.linspace(0, 2, KNOTS)
    for ages, progress in shapes:
        lives.append(min(max(round(ages[-1]), 1), MAX_TICKS))
        shares = ages / ages[-1]
        times += np.interp(places, shares + progress, shares * TIME_ONE).round().astype(int).tolist()
        levels += np.interp(places, shares + progress, progress * LEVEL_ONE).round().astype(int).tolist()
    return Library(NEAREST, round(quantile * ONE), KNOTS, lives, times, levels)
