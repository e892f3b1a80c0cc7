"""Guards on a health index: against stray readings, and against its falling back in a part that cannot be repaired."""

from __future__ import annotations

from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, ONE, divide, within
from edge.ops.registers import WEIGHT

LATEST_START = ONE * 9 // 10  # so that a unit which begins past its limit is still seen to be
_SCATTER_READINGS, _SCATTERS_ALLOWED = 16, 4
_ROUGH = _SCATTERS_ALLOWED + 2  # so a unit is rough once its scatter is half the tolerance
_MOST_START_READINGS = 255


class Despike(Op):
    """An index without its stray readings, and if `start_readings` is not 0, measured from the unit's own start.

    A reading near the unit's course becomes the course. Any other waits: the course then moves only as far as the last
    three readings all agree. Those that were waiting when the readings come back to the course are strays.
    A unit much rougher than the tolerance always needs three to agree. A high start is no course while it falls.

    Results: the index; ONE once it has settled; the number of strays; and 1 where that has just reached a power of two.
    """

    code, name = 18, "despike"
    layout = (("tolerance", "spacing", "first_tolerance", "settling", "start_readings"),)

    tolerance: int  # how far from the course a reading may be, beyond the unit's own scatter,
    spacing: int  # for each so many ticks that it stands for
    first_tolerance: int  # how far from 0 the first reading may be
    settling: int  # the readings that later filters need to forget a first reading that had to wait
    start_readings: int  # those whose mean is the unit's own start

    def check(self) -> None:
        require(len(self.sources) == 1 and self.results == 4, "despike sizes")
        require(within(self.arrays[0], 0, INT32_MAX) and self.spacing > 0, "despike settings")
        require(self.start_readings <= _MOST_START_READINGS, "despike settings")

    @property
    def state_size(self) -> int:
        return 10

    def is_valid_state(self, state: list[int]) -> bool:
        return within(state[:4], INT32_MIN, INT32_MAX) and within(state[4:], 0, INT32_MAX)

    def _allowed(self, weight: int, scatter: int) -> int:
        """After a pause the unit may have moved further, though never by half its range unconfirmed."""
        paused = min(self.tolerance * divide(weight, self.spacing), ONE // 2)
        return min(max(self.tolerance, paused) + _SCATTERS_ALLOWED * scatter, INT32_MAX)

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        course, last, before_last, start, averaged, scatter, waiting, strays, has_course, unsettled = state
        reading, strays_before = registers[self.sources[0]], strays
        if registers[WEIGHT]:
            allowed = self._allowed(registers[WEIGHT], scatter) if has_course else self.first_tolerance
            distance = abs(reading - course)
            agreed = min(max(course, min(reading, last, before_last)), max(reading, last, before_last))
            is_rough = has_course and _ROUGH * scatter > allowed
            if has_course:
                scatter += divide(min(distance, allowed) - scatter, _SCATTER_READINGS)
                unsettled = max(unsettled - 1, 0)
            if distance <= allowed:
                course = agreed if is_rough else reading
                strays, waiting, has_course = min(strays + waiting, INT32_MAX), 0, 1
            elif not has_course and agreed > 0 and reading < max(last, before_last):  # it is still running in
                waiting = 0
            elif agreed != course:
                course, waiting, has_course = agreed, 0, 1
                if averaged < self.start_readings:  # the start so far was a stray's
                    averaged = 0
            else:
                waiting = min(waiting + 1, INT32_MAX)
            if not has_course:
                unsettled = self.settling
            elif not waiting and averaged < self.start_readings:
                averaged += 1
                start += divide(course - start, averaged)
            last, before_last = reading, last
            state[:] = course, last, before_last, start, averaged, scatter, waiting, strays, has_course, unsettled
        origin = min(max(start, -ONE * 64), LATEST_START)
        index = divide((course - origin) * ONE, ONE - origin)
        return [index, ONE if has_course and not unsettled else 0, strays, int(strays ^ strays_before > strays_before)]


class Ratchet(Op):
    """An index that falls no more than `slack` below its peak, and not at all once that has reached ONE.

    The second source is the index's coverage: while that is under a half, the index is provisional and sets no peak.
    """

    code, name = 19, "ratchet"
    layout = (("slack",),)

    slack: int

    def check(self) -> None:
        require(len(self.sources) == 2 and self.results == 1, "ratchet sizes")
        require(0 <= self.slack <= INT32_MAX, "ratchet settings")

    @property
    def state_size(self) -> int:
        return 1

    def is_valid_state(self, state: list[int]) -> bool:
        return within(state, 0, ONE)

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        index, coverage = self.read(registers)
        if registers[WEIGHT] and coverage >= ONE // 2:
            state[0] = max(state[0], min(index, ONE))
        return [max(index, ONE if state[0] == ONE else state[0] - self.slack)]


OPERATORS: tuple[type[Op], ...] = (Despike, Ratchet)
