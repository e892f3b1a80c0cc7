"""The course of the health index as a fixed number of points, merged in pairs as it fills."""

from __future__ import annotations

from collections.abc import Sequence

from edge.errors import require
from edge.ops.fixed_point import ONE
from edge.state.layout import Section, integers, padded
from firmware_bridge.typed import NamedTuple

POINTS = 48
_RISE = ONE // 32  # a new high by this much is kept however soon it comes

Point = tuple[int, int]  # age in ticks, health index


class Rul(NamedTuple):
    """Remaining life in ticks, with its interval."""

    low: int
    middle: int
    high: int

    def spanning(self, low: int, high: int) -> Rul:
        """The same forecast, with an interval that reaches at least this far each way."""
        return Rul(min(self.low, low), self.middle, max(self.high, high))


NO_MISMATCH, PACE_MISMATCH, SHAPE_MISMATCH = range(3)  # how a unit differs from the library


class Forecast(NamedTuple):
    """What a method gives: a life, and how the unit differs from the library, if it does."""

    life: Rul
    mismatch: int = NO_MISMATCH
    path: Sequence[Point] = ()  # the course that the index is expected to take, where the method gives one


def _between(a: Point, b: Point) -> Point:
    return (a[0] + b[0]) // 2, (a[1] + b[1]) // 2


class History:
    """Each point is the mean of the samples in its time bin. The last bin is still open."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.points: list[Point] = []  # the last is the open bin's first sample
        self._spacing = self._peak = self.latest = self._sum = self._count = 0

    def offer(self, age: int, hi: int) -> None:
        """Add one sample of the index, at an age no earlier than the last."""
        points = self.points
        if not points or (age > self.latest and (age - points[-1][0] >= self._spacing or hi >= self._peak + _RISE)):
            points[-1:] = self._open()
            if len(points) == POINTS:
                points[1:-1] = map(_between, points[1:-1:2], points[2::2])
                self._spacing = (age - points[0][0]) // (POINTS // 2)
            points.append((age, hi))
            self._peak, self._sum, self._count = max(self._peak, hi), 0, 0
        self.latest = age
        self._sum += hi
        self._count += 1

    def _open(self) -> list[Point]:
        return [((self.points[-1][0] + self.latest) // 2, self._sum // self._count)] if self.points else []

    def up_to(self, age: int, hi: int) -> list[Point]:
        """The points, ending with the present sample."""
        return [*(point for point in (*self.points[:-1], *self._open()) if point[0] < age), (age, hi)]

    def save(self) -> Section:
        return {
            "points": len(self.points),
            "spacing": self._spacing,
            "peak": self._peak,
            "latest": self.latest,
            "sum": self._sum,
            "count": self._count,
            "ages": padded((age for age, _ in self.points), POINTS),
            "levels": padded((hi for _, hi in self.points), POINTS),
        }

    def restore(self, saved: Section) -> None:
        self._spacing, self._peak, self.latest = saved["spacing"], saved["peak"], saved["latest"]
        self._sum, self._count = saved["sum"], saved["count"]
        count, ages, levels = saved["points"], saved["ages"], saved["levels"]
        self.points = points = list(zip(ages, levels))[:count]
        require(0 <= count <= POINTS and all(a[0] < b[0] for a, b in zip(points, points[1:])), "history")
        require(min(integers(saved)) >= 0 and max(levels) <= ONE and self._sum <= self._count * ONE, "history")
        require(self._peak <= ONE and self._count <= 1 << 42 and not any(ages[count:] + levels[count:]), "history")
        require(not points or (self._count and points[-1][0] <= self.latest), "history")
