"""Rainflow counting (ASTM E1049, section 5.4.4) as a stream, with a gate, a residue of fixed size and dwell times.

The residue holds the turning points whose cycles are still open. Its last point is the running extreme, and a cycle
closes as soon as that passes it, so the residue is always what would remain if the stream ended now.

A point's dwell is the time that the signal stayed within the gate of it; or, if longer, the dwells of the smaller
cycles that closed in its half of the range. So a board that is warm all day under a changing load has a long dwell.
"""

from __future__ import annotations

from edge.ops.fixed_point import INT32_MAX, INT32_MIN, within
from firmware_bridge.typed import Any, NamedTuple

Number = Any  # an integer in the engine; the `cycles` command passes readings as they are, so that it rounds nothing
_HEAD = 7  # the single values that start the state


class Cycle(NamedTuple):
    start: Number
    end: Number
    halves: int  # 1 for a half cycle, 2 for a full one
    dwell: Number  # at its upper end


def state_size(depth: int) -> int:
    """The number of values in the state of a counter whose residue holds `depth` points."""
    return _HEAD + 2 * depth


class RainflowCounter:
    """Counts the cycles of one signal. It ignores reversals of `gate` or less."""

    def __init__(self, gate: Number, state: list[Number]) -> None:
        """`state` is what `save` gave, or `state_size` zeros."""
        self._gate, self._depth = gate, (len(state) - _HEAD) // 2
        self._points = state[0]  # in the residue
        self._direction = state[1]  # 1 while the signal rises, −1 while it falls, 0 before it has moved
        self._anchor, self._anchor_dwell = state[2:4]  # a level near the running extreme, and the time spent there
        self._kept_dwell, self._kept_level = state[4:6]  # a longer dwell on the way to that extreme, and its level
        self.overflows = state[6]  # how often the residue was full
        self._values = state[_HEAD : _HEAD + self._depth]
        self._dwells = state[_HEAD + self._depth :]

    def save(self) -> list[Number]:
        """The state, in the order that docs/format.md gives."""
        dwells = self._anchor, self._anchor_dwell, self._kept_dwell, self._kept_level
        return [self._points, self._direction, *dwells, self.overflows, *self._values, *self._dwells]

    def is_valid(self) -> bool:
        """Whether a state of integers is one that the counter can safely go on from."""
        levels = self._anchor, self._kept_level, *self._values
        times = self._anchor_dwell, self._kept_dwell, self.overflows, *self._dwells
        return (
            0 <= self._points <= self._depth
            and abs(self._direction) == (self._points > 1)
            and within(levels, INT32_MIN, INT32_MAX)
            and min(times) >= 0
            and sum(times) < 1 << 62
        )

    @property
    def extreme(self) -> Number:
        """The running extreme; 0 before the first sample."""
        return self._values[self._points - 1] if self._points else 0

    def add(self, value: Number, dt: Number) -> list[Cycle]:
        """Take a sample and the time since the last one, and return the cycles that it closes."""
        if not self._points:
            self._push(value)
            return []
        change = value - self.extreme
        advance = change * self._direction if self._direction else -abs(change)
        if advance > 0:
            self._extend(value, dt)
            return self._close_passed_cycles()
        if -advance > self._gate:
            return self._reverse(value) + self._close_passed_cycles()
        self._anchor_dwell += dt
        return []

    def residue(self) -> list[Cycle]:
        """The half cycles that are still open."""
        values = self._values[: self._points]
        dwells = [*self._dwells[: self._points - 1], max(self._anchor_dwell, self._kept_dwell)]
        return [Cycle(a, b, 1, dwells[i + 1 if b > a else i]) for i, (a, b) in enumerate(zip(values, values[1:]))]

    def _push(self, value: Number) -> None:
        self._values[self._points] = self._anchor = self._kept_level = value
        self._anchor_dwell = self._kept_dwell = 0
        self._points += 1

    def _past_middle(self, value: Number, a: Number, b: Number) -> Number:
        """Twice the distance by which a value lies beyond the middle of a and b, in the signal's direction."""
        return (2 * (value - a) - (b - a)) * self._direction

    def _extend(self, value: Number, dt: Number) -> None:
        """The signal runs on beyond its extreme."""
        if (value - self._anchor) * self._direction > self._gate:  # so the time at the anchor was a pause on the way
            left_behind = self._past_middle(self._kept_level, value, self._values[self._points - 2]) < 0
            if self._anchor_dwell > self._kept_dwell or left_behind:
                self._kept_dwell, self._kept_level = self._anchor_dwell, self._anchor
            self._anchor, self._anchor_dwell = value, 0
        else:
            self._anchor_dwell += dt
        self._values[self._points - 1] = value

    def _reverse(self, value: Number) -> list[Cycle]:
        """The extreme becomes a turning point. A full residue makes room by giving up its two smallest half cycles."""
        last, evicted = self._points - 1, []
        self._dwells[last] = max(self._anchor_dwell, self._kept_dwell)
        self._direction = 1 if value > self.extreme else -1
        if self._points == self._depth:
            a, b, c = self._values[last - 2 :]
            peaks = (last - 1, last - 1) if self._direction > 0 else (last - 2, last)
            evicted = [Cycle(a, b, 1, self._dwells[peaks[0]]), Cycle(b, c, 1, self._dwells[peaks[1]])]
            self.overflows += 1
            self._points -= 2
        self._push(value)
        return evicted

    def _close_passed_cycles(self) -> list[Cycle]:
        """The three-point rule: a range closes once the range after it is at least as large."""
        values, dwells, extreme, cycles = self._values, self._dwells, self.extreme, []
        while self._points >= 3 and (extreme - values[self._points - 3]) * self._direction >= 0:
            first = self._points - 3
            dwell = dwells[first if self._direction > 0 else first + 1]
            if first == 0:  # a range that holds the starting point is half a cycle, and only that point goes
                cycles.append(Cycle(values[0], values[1], 1, dwell))
                values[0], dwells[0] = values[1], dwells[1]
                self._points -= 1
            else:
                cycles.append(Cycle(values[first], values[first + 1], 2, dwell))
                self._pass_on_dwells(first, extreme)
                self._points -= 2
            values[self._points - 1] = extreme
        return cycles

    def _pass_on_dwells(self, first: int, extreme: Number) -> None:
        """Credit a full cycle's dwells to the turning point before or after it, if it lay in that point's half."""
        before, start, end = self._values[first - 1 : first + 2]
        dwell = self._dwells[first] + self._dwells[first + 1]
        if first >= 2 and self._past_middle(start, before, self._values[first - 2]) <= 0:
            self._dwells[first - 1] += dwell
        elif self._past_middle(end, extreme, before) >= 0:
            self._kept_dwell, self._kept_level = self._kept_dwell + dwell, start
