"""Holds the index against the course that the trend predicted, and measures the error (Djedidi et al. 2021)."""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt

from edge.binary import Ints, require
from edge.fixed import ONE, divide, interpolate
from edge.forecast.history import Point

_KNOTS = 12
_THRESHOLD, _SHARE = ONE // 200, 64  # of the error: this, that part of the index, and three times its noise
_MEMORY, _NOISE_MEMORY = 64, 16  # looks


class Tracker:
    def __init__(self) -> None:
        self._path: list[Point] = []
        self._variance, self._looks = _THRESHOLD**2, 1
        self._first_error = 0  # a new course starts from the smoothed index, and may be off from the outset
        self._error = self._noise = 0  # at the last look; and a variance, from the error's change between looks

    def follow(self, path: Sequence[Point], hi: int) -> None:
        """Keep the nearest knots, and the last."""
        self._path = [*path[:-1][: _KNOTS - 1], *path[-1:]]
        self._error = self._first_error = hi - path[0][1] if path else 0

    def predicted(self, age: int) -> tuple[int, int] | None:
        """The index that was expected by now, and three standard deviations of such predictions' errors."""
        if not self._path:
            return None
        ages, levels = zip(*self._path)
        return interpolate(ages, levels, [min(age, ages[-1])])[0], 3 * isqrt(self._variance)

    def is_off(self, age: int, hi: int) -> bool:
        """Take one look, and say whether the error passes the threshold."""
        if not (predicted := self.predicted(age)):
            return False
        error, self._looks = hi - predicted[0], min(self._looks + 1, _MEMORY)
        self._variance += divide(error * error - self._variance, self._looks)
        off = min(abs(error), abs(error - self._first_error)) > _THRESHOLD + hi // _SHARE + 3 * isqrt(self._noise)
        self._noise += divide((error - self._error) ** 2 // 2 - self._noise, min(self._looks, _NOISE_MEMORY))
        self._error = error
        return off

    def save(self) -> list[int]:
        words = [word for point in self._path for word in point]
        head = self._first_error, self._error, len(self._path), self._variance, self._noise, self._looks
        return [*head, *words, *[0] * (2 * _KNOTS - len(words))]

    def restore(self, words: Ints) -> None:
        self._first_error, self._error, count, self._variance, self._noise, self._looks = words[:6]
        self._path = list(zip(words[6::2], words[7::2]))[:count]
        require(count <= _KNOTS and count != 1 and min(words[2:]) >= 0, "the predicted course")
