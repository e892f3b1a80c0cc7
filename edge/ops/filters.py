"""The operators that remember: filter bank, window mean and running median."""

from __future__ import annotations

from edge.ops import program
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, ONE, divide, shift, within
from edge.ops.functions import Compute
from edge.ops.program import LAG_BITS, LAG_POWERS, Op
from edge.ops.registers import DT, FLAGS, RESTART, WARMING, WEIGHT

_GAINS_KEPT = 128


def lags(op: Op, state: list[int]) -> Compute:
    """First-order lags. Each state keeps 30 bits below its register, so that no slow pole sticks."""
    table, starts, follows = op.arrays
    sources, half = tuple(op.sources), 1 << LAG_BITS >> 1
    known: dict[int, list[tuple[int, int, int]]] = {}

    def restarted(registers: list[int]) -> list[int]:
        return [(registers[at] if follow else start) << LAG_BITS for at, start, follow in zip(sources, starts, follows)]

    def sections(dt: int) -> list[tuple[int, int, int]]:
        """Each one's place, source and gain: 1 − exp(−dt/τ), composed from the table's entries for the bits of dt."""
        if len(known) >= _GAINS_KEPT:
            known.clear()
        gains = [0] * len(state)
        for bit in range(dt.bit_length()):
            if dt >> bit & 1:
                gains = [a + b - shift(a * b, LAG_BITS) for a, b in zip(gains, table[bit::LAG_POWERS])]
        known[dt] = list(zip(range(len(gains)), sources, gains))
        return known[dt]

    def compute(registers: list[int]) -> list[int]:
        if registers[FLAGS] & RESTART:
            state[:] = restarted(registers)
        results = []
        for i, source, gain in known.get(registers[DT]) or sections(registers[DT]):
            x = state[i]
            state[i] = x = x + gain * (registers[source] - ((x + half) >> LAG_BITS))
            results.append((x + half) >> LAG_BITS)
        return results

    return compute


def window(op: Op, state: list[int]) -> Compute:
    """Weighted means over a ring of block sums, and then how full the window is.

    One more source than there are means empties the window whenever it is not zero.
    State: the current block, its fill, the number of whole blocks, whether a warm-up has ever
    ended; then for each input its total and its ring.
    """
    block, blocks = op.arrays[0]
    places = [(source, 4 + i * (blocks + 1)) for i, source in enumerate(op.sources[: op.results - 1])]
    restart = op.sources[-1] if len(op.sources) == op.results else None

    def compute(registers: list[int]) -> list[int]:
        """Nearly every sample fits the current block of a full window."""
        if restart is not None and registers[restart]:
            state[:] = [0] * len(state)
        weight, fill, whole = registers[WEIGHT], state[1], state[2]
        if whole < blocks - 1 or not 0 < weight <= block - fill or not state[3] or registers[FLAGS] & WARMING:
            return compute_any(registers)
        state[1] = fill = fill + weight
        filled, means = whole * block + fill, []
        for source, at in places:
            added = registers[source] * weight
            state[at + 1 + state[0]] += added
            state[at] = total = state[at] + added
            means.append((total + (filled >> 1)) // filled)
        means.append(ONE)
        return means

    def compute_any(registers: list[int]) -> list[int]:
        weight = min(registers[WEIGHT], block * blocks)
        if registers[FLAGS] & WARMING:
            weight *= not state[3]  # only the first warm-up is shown, and only while it lasts
        elif weight and not state[3]:
            state[:] = [0] * len(state)
            state[3] = 1
        while weight:
            if state[1] == block:
                state[:3] = (state[0] + 1) % blocks, 0, min(state[2] + 1, blocks - 1)
                for _, at in places:
                    state[at] -= state[at + 1 + state[0]]
                    state[at + 1 + state[0]] = 0
            part = min(weight, block - state[1])
            for source, at in places:
                added = registers[source] * part
                state[at] += added
                state[at + 1 + state[0]] += added
            state[1] += part
            weight -= part
        filled = state[2] * block + state[1]
        means = [divide(state[at], filled or 1) for _, at in places]
        means.append((ONE if state[2] == blocks - 1 else divide(filled * ONE, block * blocks)) * state[3])
        return means

    return compute


def median(op: Op, state: list[int]) -> Compute:
    """The median of the last few readings. One that stands for more time takes more places.

    State: the next place, the places in use, then the ring.
    """
    (source,), (spacing, length) = op.sources, op.arrays[0]

    def compute(registers: list[int]) -> list[int]:
        if registers[WEIGHT]:
            for _ in range(min(max(divide(registers[WEIGHT], spacing), 1), length)):
                state[2 + state[0]] = registers[source]
                state[:2] = (state[0] + 1) % length, min(state[1] + 1, length)
        return [sorted(state[2 : 2 + state[1]])[state[1] - 1 >> 1] if state[1] else 0]

    return compute


def is_sound(op: Op, state: list[int]) -> bool:
    """Whether saved words are a state that the operator could have reached."""
    if op.code == program.WINDOW:
        block, blocks = op.arrays[0]
        rings = [state[at : at + blocks + 1] for at in range(4, len(state), blocks + 1)]
        summed = all(total == sum(ring) and max(map(abs, ring)) <= block << 31 for total, *ring in rings)
        return summed and within(state[0:3:2], 0, blocks - 1) and 0 <= state[1] <= block and state[3] in (0, 1)
    if op.code == program.MEDIAN:
        length = op.arrays[0][1]
        return 0 <= state[0] < length and 0 <= state[1] <= length and within(state[2:], INT32_MIN, INT32_MAX)
    if op.code == program.FILTER_BANK:
        return all(INT32_MIN <= shift(x, LAG_BITS) <= INT32_MAX for x in state)
    reach = 1 << (62 if op.code in (program.TOTAL, program.FROZEN) else 61)
    return within(state, -reach, reach - 1)
