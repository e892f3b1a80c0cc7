"""The operators that raise alarms: a jump above the healthy band, a frozen reading, and throttling.

Each weighs its evidence in operating time, so that it behaves alike at any sampling period. One sample or block
counts for at most a third of the time that raises an alarm, so that no single reading can.
"""

from __future__ import annotations

from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, MAX_TICKS, Ints, divide, shift, within
from edge.ops.registers import FLAGS, MISSING, WARMING, WEIGHT
from firmware_bridge.typed import ClassVar

_SCORE, _RAISED, _LATCH_SIZE = range(3)  # a latch debounces an alarm: the evidence for a change, and its output


def _divide_up(value: int, by: int) -> int:
    return -(-value // by)


def _latch(state: list[int], at: int, evidence: int, enough: int) -> bool:
    """Add evidence for a change of the alarm, or against it. Returns whether the alarm has changed."""
    state[at + _SCORE] = max(state[at + _SCORE] + min(evidence, _divide_up(enough, 3)), 0)
    if state[at + _SCORE] < enough:
        return False
    state[at + _SCORE], state[at + _RAISED] = 0, 1 - state[at + _RAISED]
    return True


def _is_valid_latch(state: list[int], at: int) -> bool:
    return 0 <= state[at + _SCORE] <= INT32_MAX and state[at + _RAISED] in (0, 1)


# The state of the cooling alarm:
_HOT, _COLD = 0, 2  # two latches
_FILL, _DRIFTS, _REFERENCES, _ALLOWANCES = 4, 5, 6, 7  # the open block's weight, and its weighted sums
_LEVEL = 8  # the recent mean of the drift
_SHOWN_AT = 9  # the usual place among the bands of the blocks that were too hot, in sixteenths
_LEVEL_BITS = 16  # below the counts of the drift, so that a slow mean does not stick
_BLOCKS = 12  # in the time that raises the alarm
_DOUBT = 3  # a block within the band undoes this many above it: the hour's lower quartile decides
_MAX_BANDS = 64


class CoolingAlarm(Op):
    """Holds each block's mean drift against the recent level, plus the healthy band at that reference temperature.

    The level stands still while a fault is suspected, so a lost fan never becomes the new normal. The alarm clears only
    at a reference about as high as those at which it showed, since an idle board may not need its fan.

    Sources: the drift, the reference, an allowance to add to the band, and a flag that the sensor is frozen.
    Results: the alarm; 1 on the sample that clears it; 1 while the board is far cooler than its reference.
    """

    code, name = 15, "cooling alarm"
    layout = ("confirm_ticks", "memory_ticks", "first_reference", "band_spacing"), "bands"

    confirm_ticks: int  # of evidence, to raise or clear the alarm
    memory_ticks: int  # the time constant of the recent level
    first_reference: int  # the reference temperature of the first band
    band_spacing: int
    bands: Ints  # the largest healthy jump at each reference temperature

    def check(self) -> None:
        require(len(self.sources) == 4 and self.results == 3, "cooling alarm sizes")
        require(0 < len(self.bands) <= _MAX_BANDS, "cooling alarm sizes")
        positive = self.confirm_ticks, self.memory_ticks, self.band_spacing, *self.bands
        require(within(positive, 1, INT32_MAX), "cooling alarm settings")
        require(INT32_MIN <= self.first_reference <= INT32_MAX, "cooling alarm settings")

    @property
    def state_size(self) -> int:
        return _SHOWN_AT + 1

    def is_valid_state(self, state: list[int]) -> bool:
        max_sum = state[_FILL] << 31
        sums = 0 <= state[_FILL] < 1 << 28 and within(state[_DRIFTS:_LEVEL], -max_sum, max_sum)
        level = abs(state[_LEVEL]) <= 1 << (31 + _LEVEL_BITS) and 0 <= state[_SHOWN_AT] < 16 * _MAX_BANDS
        return sums and level and _is_valid_latch(state, _HOT) and _is_valid_latch(state, _COLD)

    def _judge_cold(self, state: list[int], drift: int, band: int) -> None:
        weight = state[_FILL]
        if state[_COLD + _RAISED]:
            _latch(state, _COLD, weight if drift > -(band // 2) else -_DOUBT * weight, self.memory_ticks)
        else:
            _latch(state, _COLD, weight if drift < -band else -_DOUBT * weight, self.confirm_ticks)

    def _judge_block(self, state: list[int]) -> bool:
        """Returns whether the block clears the alarm."""
        weight, level = state[_FILL], shift(state[_LEVEL], _LEVEL_BITS)
        drift, reference, allowance = (divide(total, weight) for total in state[_DRIFTS:_LEVEL])
        place = min(max((reference - self.first_reference) // self.band_spacing, 0), len(self.bands) - 1)
        band = self.bands[place] + allowance
        self._judge_cold(state, drift, band)
        # Wear shows more under load than its mean does, and a light job must not lower the level by much.
        excess = drift - (level + level // 2 if level > 0 else max(level, -(self.bands[0] // 3)))
        raised, too_hot = state[_HOT + _RAISED], excess > band
        if too_hot:
            usual = state[_SHOWN_AT] if raised or state[_HOT + _SCORE] else 16 * place
            state[_SHOWN_AT] = (7 * usual + 16 * place) // 8
        if raised:
            loaded_enough = 16 * (place + 1) >= state[_SHOWN_AT]
            still_hot = 3 * excess > 2 * self.bands[place]
            evidence = -_DOUBT * weight if still_hot else weight if loaded_enough else 0
            return _latch(state, _HOT, evidence, self.confirm_ticks)
        if not too_hot:
            state[_LEVEL] += divide((drift << _LEVEL_BITS) - state[_LEVEL], max(self.memory_ticks // weight, 1))
        _latch(state, _HOT, weight if too_hot else -_DOUBT * weight, self.confirm_ticks)
        return False

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        drift, reference, allowance, frozen = self.read(registers)
        weight, cleared = min(registers[WEIGHT], self.confirm_ticks), False
        if weight and not registers[FLAGS] & WARMING and not frozen:
            state[_FILL] += weight
            state[_DRIFTS] += drift * weight
            state[_REFERENCES] += reference * weight
            state[_ALLOWANCES] += allowance * weight
            if state[_FILL] * _BLOCKS >= self.confirm_ticks:
                cleared = self._judge_block(state)
                state[_FILL:_LEVEL] = 0, 0, 0, 0
        return [state[_HOT + _RAISED], int(cleared), state[_COLD + _RAISED]]


class FrozenAlarm(Op):
    """1 while a reading has not changed although its reference has strayed, or has not changed for far too long.

    Sources: the reading and its reference. State: the reading; the ticks that it has held; the ticks and the sum of
    the reference's mean over that time; and the ticks that the reference has spent far from that mean.
    """

    code, name = 16, "frozen-sensor alarm"
    layout = (("confirm_ticks", "swing", "max_held_ticks"),)

    confirm_ticks: int
    swing: int  # of the reference, that a working sensor must follow
    max_held_ticks: int

    def check(self) -> None:
        require(len(self.sources) == 2 and self.results == 1, "frozen alarm sizes")
        require(within([self.confirm_ticks, self.swing], 1, INT32_MAX), "frozen alarm settings")
        require(1 <= self.max_held_ticks <= MAX_TICKS, "frozen alarm settings")

    @property
    def state_size(self) -> int:
        return 5

    def is_valid_state(self, state: list[int]) -> bool:
        reading, held, span, total, strayed = state
        timed = 0 <= held <= MAX_TICKS and within([span, strayed], 0, INT32_MAX)
        return timed and INT32_MIN <= reading <= INT32_MAX and INT32_MIN * span <= total <= INT32_MAX * span

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        (reading, reference), weight = self.read(registers), registers[WEIGHT]
        last, held, span, total, strayed = state
        if weight and reading != last:
            last, held, span, total, strayed = reading, 0, 0, 0, 0
        elif weight and not registers[FLAGS] & WARMING:
            held = min(held + weight, self.max_held_ticks)
            if span + weight <= INT32_MAX:
                span, total = span + weight, total + reference * weight
            if abs(reference * span - total) > self.swing * span:
                strayed = min(strayed + min(weight, _divide_up(self.confirm_ticks, 3)), self.confirm_ticks)
        state[:] = last, held, span, total, strayed
        return [int(strayed >= self.confirm_ticks or held >= self.max_held_ticks)]


_THROTTLING_DOUBT, _IDLE_DOUBT = 16, 128  # quiet time, and idle time, count for this much less


class ThrottlingAlarm(Op):
    """1 while the chip says that it throttles, sits at its trip point, or is hot, busy and slow.

    Throttling comes in bursts, so quiet time undoes little; and it takes a busy board to show that it is over.
    Sources: the temperature, the load, the frequency and the chip's flag. State: a latch.
    """

    code, name = 17, "throttling alarm"
    layout = ("raise_ticks", "clear_ticks"), ("trip", "hot", "busy", "slow", "flagged")
    item_bytes: ClassVar = {"trip": (4,)}

    raise_ticks: int
    clear_ticks: int
    trip: int  # thresholds: of the temperature,
    hot: int
    busy: int  # the load,
    slow: int  # the frequency
    flagged: int  # and the flag

    def check(self) -> None:
        require(len(self.sources) == 4 and self.results == 1, "throttling alarm sizes")
        require(within([self.raise_ticks, self.clear_ticks], 1, INT32_MAX), "throttling alarm settings")

    @property
    def state_size(self) -> int:
        return _LATCH_SIZE

    def is_valid_state(self, state: list[int]) -> bool:
        return _is_valid_latch(state, 0)

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        (temp, load, frequency, flag), weight = self.read(registers), registers[WEIGHT]
        if weight:
            is_busy = load >= self.busy
            slowed = is_busy and temp >= self.hot and MISSING < frequency <= self.slow
            throttled = slowed or temp >= self.trip or flag > self.flagged
            if state[_RAISED]:
                quiet = weight if is_busy else _divide_up(weight, _IDLE_DOUBT)
                _latch(state, 0, -self.clear_ticks if throttled else quiet, self.clear_ticks)
            elif throttled or state[_SCORE]:
                _latch(state, 0, weight if throttled else -_divide_up(weight, _THROTTLING_DOUBT), self.raise_ticks)
        return [state[_RAISED]]


OPERATORS: tuple[type[Op], ...] = (CoolingAlarm, FrozenAlarm, ThrottlingAlarm)
