"""The sensor screen: standardises many sensors, finds those that have failed, and stands in for them."""

from __future__ import annotations

from operator import mul

from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, Ints, shift, within
from edge.ops.registers import MISSING, WEIGHT

GAIN_BITS, SUBSTITUTE_BITS, MAX_SENSORS = 24, 12, 256
CONFIRM = 3  # bad readings more than good ones fail a sensor, and as many good ones clear it
_READING, _HELD, _STRIKES, _FAILED, _SCORE, _FIELDS = range(6)  # of each sensor's state


class SensorScreen(Op):
    """The sources are each sensor's reading, then its healthy reading, then its gain.

    The results are each sensor's score, (reading − healthy) × gain, and then whether each has failed. A reading that is
    missing, out of limits or stuck is bad, and its score comes from the others'. If most are bad, theirs are held.
    """

    code, name = 20, "sensor screen"
    layout = "lows", "highs", "max_held", "substitutes", ("period",)

    lows: Ints  # of each score
    highs: Ints
    max_held: Ints  # the ticks after which an unchanged reading is stuck
    substitutes: Ints  # for each sensor, a weight on each score
    period: int  # the most ticks that one reading counts as held

    def check(self) -> None:
        count = len(self.lows)
        require(count <= MAX_SENSORS and len(self.sources) == 3 * count and self.results == 2 * count, "screen sizes")
        require(len(self.highs) == len(self.max_held) == count and len(self.substitutes) == count**2, "screen sizes")
        require(within(self.lows, INT32_MIN, 0) and within(self.highs, 0, INT32_MAX), "screen limits")
        require(within([*self.max_held, self.period], 1, INT32_MAX), "screen times")
        require(within(self.substitutes, -(1 << 20), 1 << 20), "screen weights")

    @property
    def state_size(self) -> int:
        return _FIELDS * len(self.lows)

    def is_valid_state(self, state: list[int]) -> bool:
        counts = within(state[_STRIKES::_FIELDS], 0, CONFIRM) and within(state[_FAILED::_FIELDS], 0, 1)
        return counts and within(state, INT32_MIN, INT32_MAX) and within(state[_HELD::_FIELDS], 0, INT32_MAX)

    def _take(self, i: int, inputs: list[int], ticks: int, state: list[int]) -> bool:
        """Returns whether sensor i's reading is good."""
        (reading, healthy, gain), at = inputs[i :: len(self.lows)], _FIELDS * i
        score = shift((reading - healthy) * gain, GAIN_BITS)
        if reading != MISSING:
            held = min(state[at + _HELD] + ticks, self.max_held[i]) if reading == state[at + _READING] else 0
            state[at + _READING], state[at + _HELD] = reading, held
        good = reading != MISSING and self.lows[i] <= score <= self.highs[i] and state[at + _HELD] < self.max_held[i]
        if good:
            state[at + _SCORE] = score
        strikes = state[at + _STRIKES] = min(max(state[at + _STRIKES] + (-1 if good else 1), 0), CONFIRM)
        if strikes in (0, CONFIRM):
            state[at + _FAILED] = int(strikes == CONFIRM)
        return good

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        if registers[WEIGHT]:
            count, inputs, ticks = len(self.lows), self.read(registers), min(registers[WEIGHT], self.period)
            bad = [i for i in range(count) if not self._take(i, inputs, ticks, state)]
            for i in bad if 2 * len(bad) <= count else ():
                total = sum(map(mul, self.substitutes[i * count : (i + 1) * count], state[_SCORE::_FIELDS]))
                state[_FIELDS * i + _SCORE] = min(max(shift(total, SUBSTITUTE_BITS), self.lows[i]), self.highs[i])
        return state[_SCORE::_FIELDS] + state[_FAILED::_FIELDS]


OPERATORS: tuple[type[Op], ...] = (SensorScreen,)
