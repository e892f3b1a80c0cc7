"""What a board keeps of its readings while it learns. It has a fixed greatest size, however long that takes.

Each possible input runs through a few RC stages of fixed time constants. The learning time is cut into slots, and each
slot leaves one row: the means of the temperature and of those stages, over the slot or its first quarter of an hour.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from functools import lru_cache

from edge.errors import require
from edge.learn import names, rules
from edge.learn.band import BAND_BLOCK_S
from edge.learn.plan import AMBIENT, CANDIDATE, Plan
from firmware_bridge.sources.pauses import SHORTEST_HOLE_S
from firmware_bridge.typed import Any
from firmware_bridge.units import CELSIUS

TAUS_S = (10.0, 80.0, 600.0)  # of a die, a package and a heat sink
MAX_ROWS = 336  # a week of half hours
AGE, SINCE_START, TEMPERATURE, FIRST_STAGE = range(4)  # a row's fields
_LARGEST = 1e12  # beyond this, a reading of an unknown kind has failed
_NUMBERS = (
    "learned_s",
    "slot_s",
    "slot_fill_s",
    "since_start_s",
    "still_s",
    "longest_still_s",
    "throttled_s",
    "tripped_s",
)
_LISTS = "lows", "highs", "latest", "idle_s", "counts", "stages", "sums"


@lru_cache(8)  # a steady source's steps differ by a few ticks at most
def _decays(dt: float) -> tuple[float, ...]:
    return tuple(math.exp(-dt / tau) for tau in TAUS_S)


class Evidence:
    """The rows, and for each of the plan's columns its range and its latest reading. NaN stands for none."""

    def __init__(self, plan: Plan, duration_s: float) -> None:
        self.plan, self.filtered = plan, plan.places(CANDIDATE, AMBIENT)
        self._possible = [
            rules.POSSIBLE_C
            if c.unit == CELSIUS
            else rules.possible_range(0, 100)
            if names.names_load(c)
            else (-_LARGEST, _LARGEST)
            for c in plan.columns
        ]
        self._flag, self._trip = plan.places(names.THROTTLED), plan.places(names.TRIP_THROTTLE)
        self.learned_s = self.slot_fill_s = self.since_start_s = 0.0
        self.still_s = self.longest_still_s = 0.0  # with the temperature unchanged
        self.throttled_s = self.tripped_s = 0.0  # with the chip's flag set, and at its trip point
        self.slot_s = duration_s / MAX_ROWS
        count = len(plan.columns)
        self.lows, self.highs, self.latest = [math.inf] * count, [-math.inf] * count, [math.nan] * count
        self.idle_s, self.counts = [0.0] * count, [0.0] * count  # since each column's last reading; and its readings
        self.stages = [math.nan] * (len(TAUS_S) * len(self.filtered))
        self.sums = [0.0] * (2 + len(self.stages))  # of the open row: its seconds, the temperature and the stages
        self.rows: list[str] = []  # as text, which is small in memory and in the saved state

    def interval_s(self, place: int) -> float:
        """The mean time between this column's readings."""
        return self.learned_s / max(self.counts[place] - 1, 1)

    def _note(self, dt: float, readings: Sequence[float | None]) -> None:
        lows, highs, latest, idle_s, counts = self.lows, self.highs, self.latest, self.idle_s, self.counts
        for i, (low, high) in enumerate(self._possible):
            reading = readings[i]
            if reading is None or not low <= reading <= high:
                idle_s[i] += dt
                if idle_s[i] > rules.hold_s(max(dt, SHORTEST_HOLE_S)):
                    latest[i] = math.nan
                continue
            if reading < lows[i]:
                lows[i] = reading
            if reading > highs[i]:
                highs[i] = reading
            latest[i], idle_s[i] = reading, 0.0
            counts[i] += 1.0

    def _filter(self, dt: float) -> None:
        decays, stages, at = _decays(dt), self.stages, 0
        for place in self.filtered:
            drive = self.latest[place]
            for decay in decays:
                before = stages[at]
                stages[at] = drive if math.isnan(before) else drive + (before - drive) * decay
                at += 1

    def take(self, dt: float, readings: Sequence[float | None], restarted: bool) -> None:
        """Take a sample, `dt` seconds after the last. Only time with a usable temperature counts as learned."""
        if restarted:
            dt, self.since_start_s, self.stages = 0.0, 0.0, [math.nan] * len(self.stages)
        before, waited, count = self.latest[0], self.idle_s[0] + dt, self.counts[0]
        self._note(dt, readings)
        self._filter(dt)
        self.since_start_s += dt
        if self.counts[0] == count or math.isnan(before):
            return
        temp = self.latest[0]
        self.learned_s += waited
        self.still_s = self.still_s + waited if temp == before else 0.0
        if self.still_s > self.longest_still_s:
            self.longest_still_s = self.still_s
        for i in self._flag:
            if self.latest[i] > 0.5:
                self.throttled_s += waited
                break
        for i in self._trip:
            if temp >= self.latest[i] > 0:
                self.tripped_s += waited
                break
        if self.sums[0] < BAND_BLOCK_S:
            self.sums = [total + waited * value for total, value in zip(self.sums, (1.0, temp, *self.stages))]
        self.slot_fill_s += waited
        if self.slot_fill_s >= self.slot_s:
            self.close_row()

    def close_row(self) -> None:
        """End the open slot."""
        if seconds := self.sums[0]:
            means = " ".join(f"{total / seconds:.4g}" for total in self.sums[1:])
            self.rows.append(f"{self.learned_s:.0f} {self.since_start_s:.3g} {means}")
        self.sums, self.slot_fill_s = [0.0] * len(self.sums), 0.0
        if len(self.rows) > MAX_ROWS + 1:  # the learning time was lengthened on the way
            self.rows, self.slot_s = self.rows[::2], 2 * self.slot_s

    def table(self) -> list[Sequence[float]]:
        """The rows as numbers."""
        return [array("d", map(float, row.split())) for row in self.rows]

    def stages_of(self, place: int) -> range:
        """The fields of a row that hold this column's stages, fastest first."""
        first = FIRST_STAGE + len(TAUS_S) * self.filtered.index(place)
        return range(first, first + len(TAUS_S))

    def save(self) -> dict[str, Any]:
        """Lists are text, since JSON has no NaN."""
        lists = {name: " ".join(map(repr, getattr(self, name))) for name in _LISTS}
        return {name: getattr(self, name) for name in _NUMBERS} | lists | {"rows": self.rows}

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises FormatError, LookupError or ValueError for what `save` cannot have given."""
        for name in _NUMBERS:
            setattr(self, name, float(saved[name]))
        for name in _LISTS:
            values = [float(word) for word in saved[name].split()]
            require(len(values) == len(getattr(self, name)), "what was learned")
            setattr(self, name, values)
        self.rows = list(saved["rows"])
        require(all(len(row.split()) == FIRST_STAGE + len(self.stages) for row in self.rows), "what was learned")
