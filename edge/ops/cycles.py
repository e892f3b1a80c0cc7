"""The operators that work by thermal cycles: the cycle sampler, and the running total that counts the cycles."""

from __future__ import annotations

from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, ONE, Ints, divide, shift, within
from edge.ops.registers import MISSING, WEIGHT

SLOPE_BITS = 20  # the fraction of a sensor's temperature coefficient
_MAX_TOTAL = 1 << 62
_MAX_READINGS = 1 << 20
_COLLAPSE = 8  # no crack takes a sensor's swing down by this factor in one cycle, and leaves it there
_RECOVERY = 2  # good cycles before a sensor is trusted again

# The sampler's state starts with these. The anchor is the temperature that the cold dwell is measured from.
_FALLING, _PEAK, _TROUGH, _ANCHOR, _CYCLES, _SAMPLER_HEAD = range(6)
# Each sensor then has these:
_SUM, _COUNT = 0, 1  # of its readings in this cold dwell
_SEEN, _LOW, _HIGH = 2, 3, 4  # whether it has been read in this cycle, and its range
_GOOD_RANGE = 5  # how far it moved in its last good cycle
_BASELINE_SUM, _BASELINE_COUNT = 6, 7  # over the first cycles
_OWED = 8  # good cycles, before it is trusted again
_CHANGES, _SENSOR_SIZE = 9, 12  # its last three changes from the baseline


class CycleSampler(Op):
    """Samples each sensor in the cold dwell of each cycle, whatever the cycle's period and the dwell's length.

    Sources: the temperature, then the sensors. Results: each sensor's change since the first cycles, as the median of
    the last three; whether each has failed; the swing of a cycle that ends with this sample; 1 if one does; and ONE
    once the baseline is set.
    """

    code, name = 10, "cycle sampler"
    layout = ("gate", "band", "reference", "baseline_cycles"), "slopes", "min_ranges"

    gate: int  # the hysteresis: the temperature must retreat this far to end a ramp
    band: int  # the width of the cold dwell
    reference: int  # the temperature that readings are corrected to
    baseline_cycles: int
    slopes: Ints  # each sensor's temperature coefficient
    min_ranges: Ints  # a sensor that moves less in a cycle has failed

    def check(self) -> None:
        sensors = len(self.sources) - 1
        require(len(self.slopes) == len(self.min_ranges) == sensors, "sampler sizes")
        require(self.results == 2 * sensors + 3, "sampler sizes")
        require(within([self.gate, self.band, *self.min_ranges], 0, INT32_MAX), "sampler settings")
        require(INT32_MIN <= self.reference <= INT32_MAX and 0 < self.baseline_cycles <= 64, "sampler settings")
        require(within(self.slopes, -(1 << 28), 1 << 28), "sampler settings")

    @property
    def state_size(self) -> int:
        return _SAMPLER_HEAD + len(self.slopes) * _SENSOR_SIZE

    @property
    def _sensors(self) -> range:
        """Where each sensor's part of the state starts."""
        return range(_SAMPLER_HEAD, self.state_size, _SENSOR_SIZE)

    def is_valid_state(self, state: list[int]) -> bool:
        counts = [state[at + i] for at in self._sensors for i in (_COUNT, _SEEN, _BASELINE_COUNT, _OWED)]
        readings = [state[at + i] for at in self._sensors for i in (_LOW, _HIGH)]
        counted = within([state[_CYCLES], *counts], 0, _MAX_READINGS)
        return counted and within(readings, INT32_MIN, INT32_MAX) and super().is_valid_state(state)

    def _end_cycle(self, state: list[int], temp: int) -> int:
        """Returns the cycle's swing."""
        for at, min_range in zip(self._sensors, self.min_ranges):
            _judge_sensor(state, at, min_range, in_baseline=state[_CYCLES] <= self.baseline_cycles)
        swing = state[_PEAK] - state[_TROUGH]
        state[_FALLING], state[_PEAK] = 0, temp
        state[_CYCLES] = min(state[_CYCLES] + 1, self.baseline_cycles + 1)
        return swing

    def _follow_temperature(self, state: list[int], temp: int) -> None:
        if not state[_FALLING]:
            state[_PEAK] = max(state[_PEAK], temp)
            if temp < state[_PEAK] - self.gate:
                state[_FALLING], state[_TROUGH], state[_ANCHOR] = 1, temp, temp + self.band + 1
        if state[_FALLING] and temp < state[_ANCHOR] - self.band:  # what was summed was still the ramp
            state[_ANCHOR] = temp
            for at in self._sensors:
                state[at + _SUM] = state[at + _COUNT] = 0
        state[_TROUGH] = min(state[_TROUGH], temp)

    def _take_readings(self, state: list[int], temp: int, readings: list[int]) -> None:
        in_dwell = state[_FALLING] and temp <= state[_ANCHOR] + self.band
        for at, value, slope in zip(self._sensors, readings, self.slopes):
            if value == MISSING:
                continue
            low, high = (state[at + _LOW], state[at + _HIGH]) if state[at + _SEEN] else (value, value)
            state[at + _SEEN], state[at + _LOW], state[at + _HIGH] = 1, min(low, value), max(high, value)
            if in_dwell and state[at + _COUNT] < _MAX_READINGS:
                state[at + _SUM] += value - shift(slope * (temp - self.reference), SLOPE_BITS)
                state[at + _COUNT] += 1

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        swing = 0
        if registers[WEIGHT]:
            temp, *readings = self.read(registers)
            if not state[_CYCLES]:
                state[_CYCLES], state[_PEAK] = 1, temp
            if state[_FALLING] and temp > state[_TROUGH] + self.gate:
                swing = self._end_cycle(state, temp)
            self._follow_temperature(state, temp)
            self._take_readings(state, temp, readings)
        changes = [sorted(state[at + _CHANGES : at + _SENSOR_SIZE])[1] for at in self._sensors]
        failed = [int(state[at + _OWED] > 0) for at in self._sensors]
        return [*changes, *failed, swing, int(swing > 0), ONE if state[_CYCLES] > self.baseline_cycles else 0]


def _judge_sensor(state: list[int], at: int, min_range: int, in_baseline: bool) -> None:
    """At a cycle's end. A sensor that gave nothing in the cold dwell, or did not move with the cycle, has failed."""
    state[at + _SEEN] = 0
    cycle_range = state[at + _HIGH] - state[at + _LOW]
    moved = cycle_range >= max(min_range, state[at + _GOOD_RANGE] // _COLLAPSE)
    if not (state[at + _COUNT] and moved and (in_baseline or state[at + _BASELINE_COUNT])):
        state[at + _OWED] = _RECOVERY
        return
    state[at + _GOOD_RANGE] = cycle_range
    mean = divide(state[at + _SUM], state[at + _COUNT])
    if in_baseline:
        state[at + _BASELINE_SUM] += mean
        state[at + _BASELINE_COUNT] += 1
    change = mean - divide(state[at + _BASELINE_SUM], state[at + _BASELINE_COUNT])
    earlier = [change, change] if state[at + _OWED] else state[at + _CHANGES + 1 : at + _SENSOR_SIZE]
    state[at + _CHANGES : at + _SENSOR_SIZE] = *earlier, change
    state[at + _OWED] = max(state[at + _OWED] - 1, 0)


class Total(Op):
    """For each pair of sources, the running sum of their product. State: the sums."""

    code, name = 11, "total"
    layout = ("shifts",)

    shifts: Ints  # from each sum to its result

    def check(self) -> None:
        require(len(self.sources) == 2 * self.results == 2 * len(self.shifts), "product sizes")
        require(within(self.shifts, 0, 61), "product sizes")

    @property
    def state_size(self) -> int:
        return self.results

    def is_valid_state(self, state: list[int]) -> bool:
        return within(state, -_MAX_TOTAL, _MAX_TOTAL - 1)

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs = self.read(registers)
        for i, (a, b) in enumerate(zip(inputs[::2], inputs[1::2])):
            state[i] = min(max(state[i] + a * b, -_MAX_TOTAL), _MAX_TOTAL - 1)
        return [shift(total, bits) for total, bits in zip(state, self.shifts)]


OPERATORS: tuple[type[Op], ...] = (CycleSampler, Total)
