"""The operators that raise alarms: a jump above the healthy band, a frozen reading, and throttling.

Each weighs its evidence in operating time, so that it behaves alike at any sampling period. One sample or block
counts for at most a third of the time that raises an alarm, so that no single reading can.
"""

from __future__ import annotations

from edge.ops.fixed_point import INT32_MAX, INT32_MIN, MAX_TICKS, divide, shift, within
from edge.ops.functions import Compute
from edge.ops.program import Op
from edge.ops.registers import FLAGS, MISSING, WARMING, WEIGHT

_LEVEL_BITS = 16  # below the counts of the drift, so that a slow mean does not stick
_SCORE, _STANDS = range(2)  # of a latch
# The state of the cooling alarm: two latches, the open block, the recent level, and the usual place among the
# bands of the blocks that were too hot, in sixteenths.
_HOT, _COLD, _FILL, _DRIFTS, _REFERENCES, _ALLOWANCES, _LEVEL, _SHOWN_AT = 0, 2, 4, 5, 6, 7, 8, 9
_BLOCKS = 12  # in the time that raises the alarm
_DOUBT = 3  # a block within the band undoes this many above it: the hour's lower quartile decides
_THROTTLING_DOUBT, _IDLE_DOUBT = 16, 128


def _latch(state: list[int], at: int, evidence: int, enough: int) -> bool:
    """Add evidence for a change of the alarm, or against it. Returns whether the alarm has changed."""
    state[at + _SCORE] = max(state[at + _SCORE] + min(evidence, -(-enough // 3)), 0)
    if state[at + _SCORE] < enough:
        return False
    state[at + _SCORE], state[at + _STANDS] = 0, 1 - state[at + _STANDS]
    return True


def cooling(op: Op, state: list[int]) -> Compute:
    """Holds each block's mean drift against the recent level, plus the healthy band at that reference temperature.

    The level stands still while a fault is suspected, so a lost fan never becomes the new normal. The alarm clears only
    at a reference about as high as those at which it showed, since an idle board may not need its fan.
    Results: the alarm; 1 on the sample that clears it; 1 while the board is far cooler than its reference.
    """
    drift, reference, allowance, frozen = op.sources
    (confirm, memory, lowest, spacing), bands = op.arrays

    def judge(weight: int) -> bool:
        mean, level = divide(state[_DRIFTS], weight), shift(state[_LEVEL], _LEVEL_BITS)
        place = min(max((divide(state[_REFERENCES], weight) - lowest) // spacing, 0), len(bands) - 1)
        band = bands[place] + divide(state[_ALLOWANCES], weight)
        # Wear shows more under load than its mean does, and a light job must not lower the level by much.
        excess = mean - (level + level // 2 if level > 0 else max(level, -(bands[0] // 3)))
        if state[_COLD + _STANDS]:
            _latch(state, _COLD, weight if mean > -(band // 2) else -_DOUBT * weight, memory)
        else:
            _latch(state, _COLD, weight if mean < -band else -_DOUBT * weight, confirm)
        stood, over = state[_HOT + _STANDS], excess > band
        if over:
            usual = state[_SHOWN_AT] if stood or state[_HOT + _SCORE] else 16 * place
            state[_SHOWN_AT] = (7 * usual + 16 * place) // 8
        if stood:
            telling = 16 * (place + 1) >= state[_SHOWN_AT]
            evidence = -_DOUBT * weight if 3 * excess > 2 * bands[place] else weight * telling
            return _latch(state, _HOT, evidence, confirm)
        if not over:
            state[_LEVEL] += divide((mean << _LEVEL_BITS) - state[_LEVEL], max(memory // weight, 1))
        _latch(state, _HOT, weight if over else -_DOUBT * weight, confirm)
        return False

    def compute(registers: list[int]) -> list[int]:
        weight, cleared = min(registers[WEIGHT], confirm), False
        if weight and not registers[FLAGS] & WARMING and not registers[frozen]:
            state[_FILL] += weight
            state[_DRIFTS] += registers[drift] * weight
            state[_REFERENCES] += registers[reference] * weight
            state[_ALLOWANCES] += registers[allowance] * weight
            if state[_FILL] * _BLOCKS >= confirm:
                cleared = judge(state[_FILL])
                state[_FILL:_LEVEL] = 0, 0, 0, 0
        return [state[_HOT + _STANDS], int(cleared), state[_COLD + _STANDS]]

    return compute


def frozen(op: Op, state: list[int]) -> Compute:
    """1 while a reading has not changed although its reference has strayed, or has not changed for far too long.

    State: the reading; the ticks that it has held; the ticks and the sum of the reference's mean over that time; and
    the ticks that the reference has spent far from that mean.
    """
    (reading, reference), (confirm, swing, longest) = op.sources, op.arrays[0]

    def compute(registers: list[int]) -> list[int]:
        weight = registers[WEIGHT]
        if weight and registers[reading] != state[0]:
            state[:] = registers[reading], 0, 0, 0, 0
        elif weight and not registers[FLAGS] & WARMING:
            _, held, span, total, strayed = state
            if span + weight <= INT32_MAX:
                span, total = span + weight, total + registers[reference] * weight
            if abs(registers[reference] * span - total) > swing * span:
                strayed = min(strayed + min(weight, -(-confirm // 3)), confirm)
            state[1:] = min(held + weight, longest), span, total, strayed
        return [int(state[4] >= confirm or state[1] >= longest)]

    return compute


def throttling(op: Op, state: list[int]) -> Compute:
    """1 while the chip says that it throttles, sits at its trip point, or is hot, busy and slow.

    Throttling comes in bursts, so quiet time undoes little; and it takes a busy board to show that it is over.
    """
    temp, load, frequency, flag = op.sources
    (raise_after, clear_after), (trip, hot, busy, slow, flagged) = op.arrays

    def compute(registers: list[int]) -> list[int]:
        weight = registers[WEIGHT]
        if weight:
            is_busy = registers[load] >= busy
            slowed = is_busy and registers[temp] >= hot and MISSING < registers[frequency] <= slow
            throttled = slowed or registers[temp] >= trip or registers[flag] > flagged
            if state[_STANDS]:
                quiet = weight if is_busy else -(-weight // _IDLE_DOUBT)
                _latch(state, 0, -clear_after if throttled else quiet, clear_after)
            elif throttled or state[_SCORE]:
                _latch(state, 0, weight if throttled else -weight // _THROTTLING_DOUBT, raise_after)
        return [state[_STANDS]]

    return compute


def is_valid_latch(state: list[int]) -> bool:
    """Whether saved words are a latch's."""
    return 0 <= state[_SCORE] <= INT32_MAX and state[_STANDS] in (0, 1)


def is_valid_cooling(state: list[int]) -> bool:
    """Whether saved words are a state that `cooling` could have reached."""
    reach = state[_FILL] << 31
    sums = 0 <= state[_FILL] < 1 << 28 and within(state[_DRIFTS:_LEVEL], -reach, reach)
    level = abs(state[_LEVEL]) <= 1 << 31 + _LEVEL_BITS and 0 <= state[_SHOWN_AT] < 16 * 64
    return sums and level and is_valid_latch(state[_HOT:]) and is_valid_latch(state[_COLD:])


def is_valid_frozen(state: list[int]) -> bool:
    """Whether saved words are a state that `frozen` could have reached."""
    reading, held, span, total, strayed = state
    timed = 0 <= held <= MAX_TICKS and within([span, strayed], 0, INT32_MAX)
    return timed and INT32_MIN <= reading <= INT32_MAX and INT32_MIN * span <= total <= INT32_MAX * span
