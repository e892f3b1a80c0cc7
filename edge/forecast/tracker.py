"""Holds the index against the course that the trend predicted, and measures the error (Djedidi et al. 2021)."""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt

from edge.errors import require
from edge.forecast.history import Point
from edge.ops.fixed_point import ONE, divide, interpolate
from edge.state.layout import Section, padded

_KNOTS = 12
_THRESHOLD, _SHARE = ONE // 200, 64  # of the error: this, that part of the index, and three times its noise
_MEMORY, _NOISE_MEMORY = 64, 16  # checks


class Tracker:
    """The predicted path of the index, and the statistics of its error."""

    def __init__(self) -> None:
        self._path: list[Point] = []
        self._variance, self._checks = _THRESHOLD**2, 1
        self._first_error = 0  # a new course starts from the smoothed index, and may be off from the outset
        self._error = self._noise = 0  # at the last check; and a variance, from its change between checks

    def follow(self, path: Sequence[Point], hi: int) -> None:
        """Track a new predicted path from the present index. It keeps the nearest knots, and the last."""
        self._path = [*path[:-1][: _KNOTS - 1], *path[-1:]]
        self._error = self._first_error = hi - path[0][1] if path else 0

    def predicted(self, age: int) -> tuple[int, int] | None:
        """The index that was expected by now, and three standard deviations of such predictions' errors."""
        if not self._path:
            return None
        ages, levels = zip(*self._path)
        return interpolate(ages, levels, [min(age, ages[-1])])[0], 3 * isqrt(self._variance)

    def exceeds_threshold(self, age: int, hi: int) -> bool:
        """Add the present error to the statistics. Returns whether it passes the threshold."""
        if not (predicted := self.predicted(age)):
            return False
        error, self._checks = hi - predicted[0], min(self._checks + 1, _MEMORY)
        self._variance += divide(error * error - self._variance, self._checks)
        off = min(abs(error), abs(error - self._first_error)) > _THRESHOLD + hi // _SHARE + 3 * isqrt(self._noise)
        self._noise += divide((error - self._error) ** 2 // 2 - self._noise, min(self._checks, _NOISE_MEMORY))
        self._error = error
        return off

    def save(self) -> Section:
        return {
            "first_error": self._first_error,
            "error": self._error,
            "knots": len(self._path),
            "variance": self._variance,
            "noise": self._noise,
            "looks": self._checks,
            "ages": padded((age for age, _ in self._path), _KNOTS),
            "levels": padded((hi for _, hi in self._path), _KNOTS),
        }

    def restore(self, saved: Section) -> None:
        self._first_error, self._error = saved["first_error"], saved["error"]
        self._variance, self._noise, self._checks = saved["variance"], saved["noise"], saved["looks"]
        count, ages, levels = saved["knots"], saved["ages"], saved["levels"]
        self._path = list(zip(ages, levels))[:count]
        require(0 <= count <= _KNOTS and count != 1, "the predicted course")
        require(min(self._variance, self._noise, self._checks, *ages, *levels) >= 0, "the predicted course")
