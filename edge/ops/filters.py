"""Filters over time: a bank of first-order filters, a moving mean, a moving median and a window of rows."""

from __future__ import annotations

from functools import cached_property

from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, ONE, Ints, divide, shift, within
from edge.ops.registers import DT, FLAGS, RESTART, WARMING, WEIGHT
from firmware_bridge.typed import ClassVar

FILTER_BITS = 30  # the fraction of a filter's gain and state
GAINS_PER_STAGE = 31  # one for each bit of dt
_CACHED_INTERVALS = 128


class FilterBank(Op):
    """First-order low-pass filters, such as the RC stages of a Foster network. Each source drives one stage.

    State: each stage's output, with FILTER_BITS below its register so that no slow pole sticks.
    """

    code, name = 2, "filter bank"
    layout = "gains", "starts", "follows"
    item_bytes: ClassVar = {"gains": (4,)}
    survives_repair = True

    gains: Ints  # for each stage, 1 − exp(−dt/τ) at dt = 1, 2, 4, … ticks
    starts: Ints  # each stage's output at a restart,
    follows: Ints  # unless this is 1, when it restarts at its source

    def check(self) -> None:
        stages = self.results
        require(len(self.sources) == len(self.starts) == len(self.follows) == stages, "filter bank sizes")
        require(len(self.gains) == stages * GAINS_PER_STAGE, "filter bank gains")
        require(within(self.gains, 0, 1 << FILTER_BITS), "filter bank gains")
        require(within(self.starts, INT32_MIN, INT32_MAX) and within(self.follows, 0, 1), "filter bank start")

    @property
    def state_size(self) -> int:
        return self.results

    def is_valid_state(self, state: list[int]) -> bool:
        return all(INT32_MIN <= shift(output, FILTER_BITS) <= INT32_MAX for output in state)

    @cached_property
    def _gains_by_interval(self) -> dict[int, list[int]]:
        return {}

    def _gains_at(self, dt: int) -> list[int]:
        """Each stage's gain over dt, composed from the stored gains for its bits. Most logs repeat a few intervals."""
        cache = self._gains_by_interval
        if dt not in cache:
            if len(cache) >= _CACHED_INTERVALS:
                cache.clear()
            gains = [0] * self.results
            for bit in range(dt.bit_length()):
                if dt >> bit & 1:
                    stored = self.gains[bit::GAINS_PER_STAGE]
                    gains = [a + b - shift(a * b, FILTER_BITS) for a, b in zip(gains, stored)]
            cache[dt] = gains
        return cache[dt]

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs = self.read(registers)
        if registers[FLAGS] & RESTART:
            stages = zip(inputs, self.starts, self.follows)
            state[:] = [(value if follows else start) << FILTER_BITS for value, start, follows in stages]
        for i, gain in enumerate(self._gains_at(registers[DT])):
            state[i] += gain * (inputs[i] - shift(state[i], FILTER_BITS))
        return [shift(output, FILTER_BITS) for output in state]


# A window's state: the current block, its weight, the number of full blocks, and whether a warm-up has ever ended.
# Then, for each mean, its total and its ring of block sums.
_BLOCK, _FILL, _FULL_BLOCKS, _WARMED, _WINDOW_HEAD = range(5)


class WindowMean(Op):
    """Each source's time-weighted moving mean, and then the coverage: how full the window is.

    With as many sources as results, the last source has no mean, and empties the window whenever it is not zero.
    """

    code, name = 4, "window mean"
    layout = (("block_ticks", "blocks"),)

    block_ticks: int
    blocks: int

    def check(self) -> None:
        require(0 <= self.results - len(self.sources) <= 1 and self.results <= 17, "window sizes")
        require(self.block_ticks > 0 and 2 <= self.blocks <= 256, "window length")
        require(self.block_ticks * self.blocks <= INT32_MAX, "window length")

    @property
    def state_size(self) -> int:
        return _WINDOW_HEAD + (self.results - 1) * (self.blocks + 1)

    @cached_property
    def _totals(self) -> range:
        """Where in the state each mean's total is. Its ring follows it."""
        return range(_WINDOW_HEAD, self.state_size, self.blocks + 1)

    def is_valid_state(self, state: list[int]) -> bool:
        for at in self._totals:
            ring = state[at + 1 : at + 1 + self.blocks]
            if state[at] != sum(ring) or max(map(abs, ring)) > self.block_ticks << 31:
                return False
        in_ring = within([state[_BLOCK], state[_FULL_BLOCKS]], 0, self.blocks - 1)
        return in_ring and 0 <= state[_FILL] <= self.block_ticks and state[_WARMED] in (0, 1)

    def _start_block(self, state: list[int]) -> None:
        """In place of the oldest."""
        state[_BLOCK], state[_FILL] = (state[_BLOCK] + 1) % self.blocks, 0
        state[_FULL_BLOCKS] = min(state[_FULL_BLOCKS] + 1, self.blocks - 1)
        for at in self._totals:
            state[at] -= state[at + 1 + state[_BLOCK]]
            state[at + 1 + state[_BLOCK]] = 0

    def _add(self, registers: list[int], state: list[int], weight: int) -> None:
        while weight:
            if state[_FILL] == self.block_ticks:
                self._start_block(state)
            part = min(weight, self.block_ticks - state[_FILL])
            for source, at in zip(self.sources, self._totals):
                added = registers[source] * part
                state[at] += added
                state[at + 1 + state[_BLOCK]] += added
            state[_FILL] += part
            weight -= part

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        if len(self.sources) == self.results and registers[self.sources[-1]]:
            state[:] = [0] * len(state)
        window_ticks = self.block_ticks * self.blocks
        weight = min(registers[WEIGHT], window_ticks)
        # Only the first warm-up is shown, and only while it lasts.
        if registers[FLAGS] & WARMING:
            weight = 0 if state[_WARMED] else weight
        elif weight and not state[_WARMED]:
            state[:] = [0] * len(state)
            state[_WARMED] = 1
        self._add(registers, state, weight)
        filled = state[_FULL_BLOCKS] * self.block_ticks + state[_FILL]
        coverage = ONE if state[_FULL_BLOCKS] == self.blocks - 1 else divide(filled * ONE, window_ticks)
        return [divide(state[at], filled or 1) for at in self._totals] + [coverage if state[_WARMED] else 0]


_NEXT, _USED, _RING = range(3)  # a median's state: the next place in its ring, the places in use, and the ring


class Median(Op):
    """The lower median of the last few readings. One that stands for more time takes more places."""

    code, name = 5, "median"
    layout = (("spacing", "length"),)

    spacing: int  # the ticks that one place stands for
    length: int  # in places

    def check(self) -> None:
        require(len(self.sources) == self.results == 1, "median sizes")
        require(0 < self.spacing <= INT32_MAX and 1 <= self.length <= 63, "median length")

    @property
    def state_size(self) -> int:
        return _RING + self.length

    def is_valid_state(self, state: list[int]) -> bool:
        in_ring = 0 <= state[_NEXT] < self.length and 0 <= state[_USED] <= self.length
        return in_ring and within(state[_RING:], INT32_MIN, INT32_MAX)

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        if registers[WEIGHT]:
            for _ in range(min(max(divide(registers[WEIGHT], self.spacing), 1), self.length)):
                state[_RING + state[_NEXT]] = registers[self.sources[0]]
                state[_NEXT], state[_USED] = (state[_NEXT] + 1) % self.length, min(state[_USED] + 1, self.length)
        used = state[_USED]
        return [sorted(state[_RING : _RING + used])[(used - 1) // 2] if used else 0]


class RowWindow(Op):
    """The sources of the last few samples that had weight, oldest first, and then how full the window is.

    Until it is full, the first sample also stands in for those before it. State: as a median's, with a row a place.
    """

    code, name = 21, "row window"

    def check(self) -> None:
        require(self.sources and self.results > 1 and (self.results - 1) % len(self.sources) == 0, "row window sizes")

    @property
    def rows(self) -> int:
        return (self.results - 1) // len(self.sources)

    @property
    def state_size(self) -> int:
        return _RING + self.results - 1

    def is_valid_state(self, state: list[int]) -> bool:
        in_ring = 0 <= state[_NEXT] < self.rows and 0 <= state[_USED] <= self.rows
        return in_ring and within(state[_RING:], INT32_MIN, INT32_MAX)

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        rows, width = self.rows, len(self.sources)
        if registers[WEIGHT]:
            if not state[_USED]:
                state[_RING:] = self.read(registers) * rows
            at = _RING + state[_NEXT] * width
            state[at : at + width] = self.read(registers)
            state[_NEXT], state[_USED] = (state[_NEXT] + 1) % rows, min(state[_USED] + 1, rows)
        oldest = _RING + state[_NEXT] * width
        return [*state[oldest:], *state[_RING:oldest], divide(state[_USED] * ONE, rows)]


OPERATORS: tuple[type[Op], ...] = (FilterBank, WindowMean, Median, RowWindow)
