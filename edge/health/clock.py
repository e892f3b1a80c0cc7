"""Age: operating time, in whole ticks."""

from __future__ import annotations

from edge.errors import require
from edge.ops.fixed_point import MAX_TICKS, within
from edge.state.layout import Section
from firmware_bridge.sources.pauses import RECENT, is_hole

_NOTHING, _AGE, _STAMP = range(3)  # what the last time was


class Clock:
    """Turns a source's times into age. A step back ages nothing, and nor does a hole between stamps."""

    def __init__(self, shortest_hole: int) -> None:
        self._shortest_hole = shortest_hole
        self.age = 0
        self.interrupted = False  # whether the latest time began a run or followed a hole
        self.holes = 0
        self._kind, self._last = _NOTHING, 0
        self._step_back = 0  # ticks that the latest time stepped back
        self._intervals = [0] * RECENT
        self._next = 0

    def restart(self) -> None:
        """The next time is not comparable with the last."""
        self._kind = _NOTHING

    def advance(self, ticks: int, stamped: bool) -> int:
        """Move to a new time, which is a clock reading if `stamped` and else an age.

        Returns the ticks of age gained.
        """
        kind, dt = _STAMP if stamped else _AGE, ticks - self._last
        self._last, self.interrupted = ticks, False
        back, self._step_back = self._step_back, 0
        if kind != self._kind:
            self._kind, self.interrupted = kind, True
            dt = 0 if stamped else max(0, ticks - self.age)
        elif dt < 0:
            self._step_back, dt = -dt, 0
        elif dt:
            if dt > back:  # one stray row: the clock is back on its old course
                dt -= back
            if dt > self._shortest_hole and is_hole(dt, self._intervals):
                self.interrupted = True
                self.holes += 1
            self._intervals[self._next] = dt
            self._next = (self._next + 1) % RECENT
            if self.interrupted and stamped:
                dt = 0
        if self.age + dt > MAX_TICKS:
            dt = MAX_TICKS - self.age
        self.age += dt
        return dt

    def advance_by(self, steps: list[int]) -> bool:
        """Move on by each of these ticks in turn, if each is sure to count as age. Returns whether it did."""
        total = sum(steps)
        if self._kind == _NOTHING or self._step_back or self.age + total > MAX_TICKS:
            return False
        if not steps or min(steps) < 0 or max(steps) > self._shortest_hole:
            return False
        moves = list(filter(None, steps))
        for place, dt in enumerate(moves[-RECENT:], self._next + max(0, len(moves) - RECENT)):
            self._intervals[place % RECENT] = dt
        self._next = (self._next + len(moves)) % RECENT
        self.age, self._last, self.interrupted = self.age + total, self._last + total, False
        return True

    def save(self) -> Section:
        return {
            "age": self.age,
            "holes": self.holes,
            "kind": self._kind,
            "last": self._last,
            "step_back": self._step_back,
            "next": self._next,
            "intervals": list(self._intervals),
        }

    def restore(self, saved: Section) -> None:
        self.age, self.holes, self._kind, self._last = saved["age"], saved["holes"], saved["kind"], saved["last"]
        self._step_back, self._next, self._intervals = saved["step_back"], saved["next"], list(saved["intervals"])
        require(0 <= self.age <= MAX_TICKS >= abs(self._last) and 0 <= self._next < RECENT, "the clock")
        require(within([self.holes, self._step_back, *self._intervals], 0, 2 * MAX_TICKS), "the clock")
