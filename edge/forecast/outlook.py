"""The standing forecast: made when the trigger asks, and counted down in between."""

from __future__ import annotations

from typing import NamedTuple

from edge.binary import Ints, require
from edge.bundle import Bundle, Timing
from edge.forecast import prior, similarity, trend
from edge.forecast.history import Life
from edge.forecast.trigger import END, OVERDUE, REPAIRED, Trigger

_METHODS = ("none", "similarity", "trend", "observed")  # saved by position


class Verdict(NamedTuple):
    life: Life | None  # from now
    eol: int | None
    method: str
    reason: str = ""  # why there is no life


class Outlook:
    def __init__(self, bundle: Bundle, timing: Timing, step: int) -> None:
        self._library, self._prior, self._z = bundle.library, bundle.prior, timing.z
        self._trigger = Trigger(step)
        self._method, self._made, self._life = "none", 0, Life(0, 0, 0)

    def update(self, age: int, hi: int) -> str:
        """Take a settled index, and return the cause of a new forecast, if one was made."""
        cause = self._trigger.update(age, hi)
        if not cause:
            return ""
        had_none = self._method == "none"
        if cause == END:
            self._method, self._made, self._life = "observed", age, Life(0, 0, 0)
            return cause
        life, method = (None, "none") if cause == REPAIRED else self._from_evidence(age, hi)
        self._method, self._made, self._life = method if life else "none", age, life or Life(0, 0, 0)
        self._trigger.expect(age, life.middle if life else None)
        return "" if cause == OVERDUE and had_none and not life else cause

    def _from_evidence(self, age: int, hi: int) -> tuple[Life | None, str]:
        points = self._trigger.history.up_to(age, hi)
        if self._library:
            return similarity.forecast(self._library, points, self._trigger.since), "similarity"
        return trend.forecast(points, self._z), "trend"

    def verdict(self, age: int) -> Verdict:
        if self._method != "none":
            left = Life(*(max(0, end - (age - self._made)) for end in self._life))
            eol = self._made if self._method == "observed" else age + left.middle
            return Verdict(left, eol, self._method)
        life = prior.forecast(self._prior, age) if self._prior else None
        if life:
            return Verdict(life, age + life.middle, "prior")
        evidence = "the index is not rising" if self._trigger.level else "no step of wear yet"
        lacking = "the unit has outlived its prior" if self._prior else "no prior (--mttf)"
        return Verdict(None, None, "none", f"{evidence}, and {lacking}")

    def save(self) -> list[int]:
        return [_METHODS.index(self._method), self._made, *self._life, *self._trigger.save()]

    def restore(self, words: Ints) -> None:
        require(0 <= words[0] < len(_METHODS), "the forecast's method")
        self._method, self._made, self._life = _METHODS[words[0]], words[1], Life(*words[2:5])
        self._trigger.restore(words[5:])
