"""Decides when a forecast is due: at each new step of wear, and when events contradict the last."""

from __future__ import annotations

from edge.errors import require
from edge.forecast.history import History
from edge.ops.fixed_point import ONE
from edge.state.layout import State, integers

# Why to forecast: no reason, a new step of wear, the age in `due`, a fall of the index, or its limit.
NOT_DUE, STEP, DUE, REPAIRED, END = range(5)
_MIN_FALL = ONE * 15 // 100
_REPAIR_SAMPLES = 3  # so that one dropout does not wipe the history


def has_fallen(level: int, hi: int) -> bool:
    """Whether an index is far enough below a level to suggest a repair."""
    return hi <= level - _MIN_FALL and hi <= level - level * 3 // 10


class Trigger:
    """The step trigger. It also keeps the index's history. `step` is the rise between forecasts, of ONE."""

    def __init__(self, step: int) -> None:
        self._step = step
        self.history = History()
        self.level = 0  # the highest step reached; ONE at the end of life
        self.since = 0  # the age at which this life began: 0, or the last repair
        self.due = 0  # the age at which to look at the last forecast again; 0 for never
        self._low = 0  # samples in a row that look repaired
        self._falling = 0  # after a repair, a windowed index takes a while to come down

    def update(self, age: int, hi: int) -> int:
        """Take a settled index between 0 and ONE. Returns the reason to forecast, or NOT_DUE."""
        level = self.level
        if hi < level and has_fallen(level, hi):
            self._low += 1
            if self._low < _REPAIR_SAMPLES:
                return NOT_DUE
            self._begin(age, hi)
            return REPAIRED
        self._low = 0
        if self._falling:
            lowest = self.history.points[0][1]
            if hi < lowest:
                self._begin(age, hi)
            elif hi > lowest + self._step // 2:
                self._falling = 0
        self.history.offer(age, hi)
        if level == ONE:
            return NOT_DUE
        if hi >= level + self._step or hi == ONE:
            self.level = ONE if hi == ONE else hi - hi % self._step
            return END if hi == ONE else STEP
        return DUE if 0 < self.due <= age else NOT_DUE

    def _begin(self, age: int, hi: int) -> None:
        self.history.clear()
        self.history.offer(age, hi)
        self.level, self.since, self.due, self._low, self._falling = hi - hi % self._step, age, 0, 0, 1

    def stop_falling(self) -> None:
        """After a repair: keep `due`, which each new low would otherwise cancel."""
        self._falling = 0

    def overdue_at(self, age: int, rul: int | None) -> int:
        """The age at which a forecast made now is overdue, or 0 for never.

        That is after twice the time that the next step should take, or at its end.
        """
        lived = age - self.since
        if rul is None:  # there was no evidence: look again soon
            wait = lived // 16
        else:
            ahead, behind = (rul // ((ONE - self.level) // self._step + 1), lived // (self.level // self._step or 1))
            wait = min(rul, 2 * max(ahead, behind))
        return age + max(wait, lived // 128, 1) if self.level else 0

    def save(self) -> State:
        own = {"level": self.level, "since": self.since, "due": self.due, "low": self._low, "falling": self._falling}
        return {"trigger": own, "history": self.history.save()}

    def restore(self, state: State) -> None:
        saved = state["trigger"]
        self.level, self.since, self.due = saved["level"], saved["since"], saved["due"]
        self._low, self._falling = saved["low"], saved["falling"]
        self.history.restore(state["history"])
        require(min(integers(saved)) >= 0 and self.level <= ONE and self._low < _REPAIR_SAMPLES, "the trigger")
        require(self.history.points or not self._falling, "the trigger")
