"""Rainflow counting (ASTM E1049, section 5.4.4) as a stream, with a gate, a fixed residue and dwell times.

The state is a head, the residue's values, and their dwells. The residue's last point is the running extreme, and a
cycle closes as soon as that passes it, so the residue is always what would remain if the stream ended now.

A point's dwell is the time that the signal stayed within the gate of it; or, if longer, the dwells of the lesser
cycles that closed in its half of the range. A board that is warm all day under a changing load so has a long dwell.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from edge.ops.fixed_point import INT32_MAX, INT32_MIN, within
from edge.ops.program import COUNTER_HEAD

POINTS, _SIGN, _ANCHOR, _OWN, _KEPT, _LEVEL, OVERFLOWS, HEAD = range(COUNTER_HEAD + 1)
# Whole numbers in the engine. `cycles` passes readings as they are, so that it rounds nothing.
Number = Any
Cycle = tuple[Number, Number, int, Number]  # its two ends, half cycles (1 or 2), and the dwell at its upper end


def new_state(depth: int) -> list[Number]:
    return [0] * (HEAD + 2 * depth)


def count(state: list[Number], samples: Iterable[tuple[Number, Number]], gate: Number) -> Iterator[Cycle]:
    """Take pairs of a value and the time since the last, and give the cycles that they close."""
    depth = (len(state) - HEAD) // 2
    points, sign, anchor, own, kept, level = state[:OVERFLOWS]
    at, third, last = HEAD + points - 1, HEAD + 2, HEAD + depth - 1
    top = state[at]
    try:
        for x, dt in samples:
            if x == top and sign:  # as a coarse sensor mostly reads
                own += dt
                continue
            move = x - top if sign > 0 else top - x if sign else -abs(x - top)
            if move > 0:
                if (x - anchor) * sign > gate:  # what was gathered was on the way
                    if own > kept or (2 * (x - level) - (x - state[at - 1])) * sign > 0:
                        kept, level = own, anchor
                    anchor, own = x, 0
                else:
                    own += dt
            elif -move > gate or at < HEAD:
                if at >= HEAD:
                    state[at + depth] = own if own > kept else kept
                    sign = 1 if x > top else -1
                    if at == last:  # full: count the least two now; the next then starts further out
                        yield state[at - 2], state[at - 1], 1, state[at + depth - 2 + (sign > 0)]
                        yield state[at - 1], top, 1, state[at + depth - (sign > 0)]
                        state[OVERFLOWS] += 1
                        at -= 2
                at += 1
                anchor = level = x
                own = kept = 0
            else:
                own += dt
                continue
            top = state[at] = x
            while at >= third and (x >= state[at - 2] if sign > 0 else x <= state[at - 2]):
                at -= 2
                b, c = state[at], state[at + 1]
                first, second = state[at + depth], state[at + depth + 1]
                if at == HEAD:
                    yield b, c, 1, first if sign > 0 else second
                    state[HEAD], state[HEAD + depth], at = c, second, at + 1
                else:
                    yield b, c, 2, first if sign > 0 else second
                    a = state[at - 1]
                    if at >= third and (2 * (b - a) - (state[at - 2] - a)) * sign <= 0:
                        state[at - 1 + depth] += first + second
                    elif (2 * (x - c) - (x - a)) * sign <= 0:
                        kept, level = kept + first + second, b
                state[at] = x
    finally:
        state[:OVERFLOWS] = at - HEAD + 1, sign, anchor, own, kept, level


def residue(state: list[Number]) -> Iterator[Cycle]:
    """The half cycles that are still open."""
    depth, points = (len(state) - HEAD) // 2, state[POINTS]
    values = state[HEAD : HEAD + points]
    dwells = [*state[HEAD + depth : HEAD + depth + points - 1], max(state[_OWN], state[_KEPT])]
    for i, (a, b) in enumerate(zip(values, values[1:])):
        yield a, b, 1, dwells[i + (b > a)]


def is_sound(state: list[int]) -> bool:
    depth, points = (len(state) - HEAD) // 2, state[POINTS]
    levels = state[_ANCHOR], state[_LEVEL], *state[HEAD : HEAD + depth]
    times = state[_OWN], state[_KEPT], state[OVERFLOWS], *state[HEAD + depth :]
    signed = abs(state[_SIGN]) == (points > 1)
    return (
        0 <= points <= depth
        and signed
        and within(levels, INT32_MIN, INT32_MAX)
        and min(times) >= 0
        and sum(times) < 1 << 62
    )
