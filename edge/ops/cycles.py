"""The operators that work by thermal cycles: the cycle sampler, and the sum that counts them."""

from __future__ import annotations

from edge.ops.fixed_point import INT32_MAX, INT32_MIN, ONE, divide, shift, within
from edge.ops.functions import Compute
from edge.ops.program import SAMPLER_HEAD, SAMPLER_WORDS, SLOPE_BITS, Op
from edge.ops.registers import MISSING, WEIGHT

MOST = 1 << 62  # where a sum stops
_MAX_READINGS = 1 << 20
_COLLAPSE = 8  # no crack takes a sensor's swing down by this factor in one cycle, and leaves it there
_RECOVERY = 2  # good cycles before a sensor is trusted again
# The sampler's state: first these,
_FALLING, _PEAK, _TROUGH, _ANCHOR, _CYCLES = range(SAMPLER_HEAD)
# and for each sensor these: the sum and count of its readings in this trough; whether it has been read in this
# cycle, and its range; how far it moved in its last good cycle; the sum and count of its first cycles; the good
# cycles that it owes; its last three changes.
_SUM, _COUNT, _SEEN, _LOW, _HIGH, _MOVED, _BASE, _BASE_COUNT, _OWED, _LAST = range(SAMPLER_WORDS - 2)


def total(op: Op, state: list[int]) -> Compute:
    """For each pair of sources, the running sum of their product."""
    terms = list(enumerate(zip(op.sources[::2], op.sources[1::2], op.arrays[0])))

    def compute(registers: list[int]) -> list[int]:
        for i, (a, b, _) in terms:
            state[i] = min(max(state[i] + registers[a] * registers[b], -MOST), MOST - 1)
        return [shift(state[i], bits) for i, (_, _, bits) in terms]

    return compute


def _close_cycle(state: list[int], at: int, least: int, baseline: bool) -> None:
    """A sensor that gave nothing in the trough, or did not move with the cycle, has failed."""
    moved = state[at + _HIGH] - state[at + _LOW]
    if (
        state[at + _COUNT]
        and moved >= max(least, state[at + _MOVED] // _COLLAPSE)
        and (baseline or state[at + _BASE_COUNT])
    ):
        state[at + _MOVED] = moved
        value = divide(state[at + _SUM], state[at + _COUNT])
        if baseline:
            state[at + _BASE] += value
            state[at + _BASE_COUNT] += 1
        change = value - divide(state[at + _BASE], state[at + _BASE_COUNT])
        earlier = [change, change] if state[at + _OWED] else state[at + _LAST + 1 : at + _LAST + 3]
        state[at + _LAST : at + _LAST + 3] = *earlier, change
        state[at + _OWED] = max(state[at + _OWED] - 1, 0)
    else:
        state[at + _OWED] = _RECOVERY
    state[at + _SEEN] = 0


def sampler(op: Op, state: list[int]) -> Compute:
    """Samples each sensor in the cold dwell of each cycle, whatever the cycle's period and the dwell's length.

    Results: each sensor's change since the first cycles, as the median of the last three; whether each has
    failed; the swing of a cycle that ends with this sample; 1 if one does; and ONE once the baseline is set.
    """
    (gate, band, reference, first_cycles), slopes, least = op.arrays
    places = [SAMPLER_HEAD + i * SAMPLER_WORDS for i in range(len(slopes))]
    sensors = list(zip(op.sources[1:], places, slopes))

    def step(registers: list[int]) -> int:
        """The swing, where this sample ends a cycle."""
        temp, swing = registers[op.sources[0]], 0
        if not state[_CYCLES]:
            state[_CYCLES], state[_PEAK] = 1, temp
        if state[_FALLING] and temp > state[_TROUGH] + gate:
            for at, amount in zip(places, least):
                _close_cycle(state, at, amount, state[_CYCLES] <= first_cycles)
            swing = state[_PEAK] - state[_TROUGH]
            state[_FALLING], state[_PEAK], state[_CYCLES] = 0, temp, min(state[_CYCLES] + 1, first_cycles + 1)
        if not state[_FALLING]:
            state[_PEAK] = max(state[_PEAK], temp)
            if temp < state[_PEAK] - gate:
                state[_FALLING], state[_TROUGH], state[_ANCHOR] = 1, temp, temp + band + 1
        deeper = state[_FALLING] and temp < state[_ANCHOR] - band  # what was gathered was still the ramp
        if deeper:
            state[_ANCHOR] = temp
        state[_TROUGH] = min(state[_TROUGH], temp)
        cold = state[_FALLING] and temp <= state[_ANCHOR] + band
        for source, at, slope in sensors:
            if deeper:
                state[at + _SUM] = state[at + _COUNT] = 0
            if (value := registers[source]) != MISSING:
                low, high = (state[at + _LOW], state[at + _HIGH]) if state[at + _SEEN] else (value, value)
                state[at + _SEEN : at + _HIGH + 1] = 1, min(low, value), max(high, value)
                if cold and state[at + _COUNT] < _MAX_READINGS:
                    state[at + _SUM] += value - shift(slope * (temp - reference), SLOPE_BITS)
                    state[at + _COUNT] += 1
        return swing

    def compute(registers: list[int]) -> list[int]:
        swing = step(registers) if registers[WEIGHT] else 0
        changes = [sorted(state[at + _LAST : at + _LAST + 3])[1] for at in places]
        failed = [int(state[at + _OWED] > 0) for at in places]
        return [*changes, *failed, swing, int(swing > 0), ONE * (state[_CYCLES] > first_cycles)]

    return compute


def is_sound(state: list[int]) -> bool:
    """Of a sampler's saved words: no count is negative, and what holds a register fits one."""
    sensors = [state[at : at + SAMPLER_WORDS] for at in range(SAMPLER_HEAD, len(state), SAMPLER_WORDS)]
    counts = [state[_CYCLES], *(own[i] for own in sensors for i in (_COUNT, _SEEN, _BASE_COUNT, _OWED))]
    levels = [own[i] for own in sensors for i in (_LOW, _HIGH)]
    return within(counts, 0, _MAX_READINGS) and within(levels, INT32_MIN, INT32_MAX)
