"""The course of the health index as a fixed number of points, thinned as it fills."""

from __future__ import annotations

from typing import NamedTuple

from edge.binary import Ints, require
from edge.fixed import ONE

POINTS = 48
_RISE = ONE // 32  # a new high by this much is kept however soon it comes

Point = tuple[int, int]  # age in ticks, health index


class Life(NamedTuple):
    """Remaining life in ticks, with its interval."""

    low: int
    middle: int
    high: int


class History:
    def __init__(self) -> None:
        self.points: list[Point] = []
        self._spacing = self._peak = 0

    def clear(self) -> None:
        self.points.clear()
        self._spacing = self._peak = 0

    def offer(self, age: int, hi: int) -> None:
        points = self.points
        if points:
            waited = age - points[-1][0]
            if not waited or (waited < self._spacing and hi < self._peak + _RISE):
                return
        if len(points) == POINTS:
            del points[1::2]
            self._spacing = (age - points[0][0]) // (POINTS // 2)
        points.append((age, hi))
        self._peak = max(self._peak, hi)

    def up_to(self, age: int, hi: int) -> list[Point]:
        """The points, ending with the present one."""
        return [*(point for point in self.points if point[0] < age), (age, hi)]

    def save(self) -> list[int]:
        words = [word for point in self.points for word in point]
        return [len(self.points), self._spacing, self._peak, *words, *[0] * (2 * POINTS - len(words))]

    def restore(self, words: Ints) -> None:
        count, self._spacing, self._peak = words[:3]
        self.points = list(zip(words[3::2], words[4::2]))[:count]
        require(0 <= count <= POINTS and all(a[0] < b[0] for a, b in zip(self.points, self.points[1:])), "history")
