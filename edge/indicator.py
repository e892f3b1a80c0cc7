"""Samples to a health index: the clock, the intake and the engine, with the warm-up between them."""

from __future__ import annotations

from collections.abc import Sequence

from edge.binary import Ints
from edge.bundle import DAMAGE, FAULT, NOTICE, TRACE, Bundle, Timing
from edge.clock import Clock
from edge.engines.engine import Engine
from edge.fixed import INT32_MAX, ONE
from edge.intake import EMPTY, STALE, WHOLE, Intake
from edge.program import FINE_BITS, FIRST_CHANNEL, RESTART, WARMING

_NEVER = -1
_STALE_FACTOR = 3  # a reference that ran on stale inputs needs this many times as long to recover
_MOST_PARTS = 4096
_LONGEST_STAND = 10  # periods that one sample may stand for, after gaps


class Indicator:
    def __init__(self, bundle: Bundle, timing: Timing, engine: Engine) -> None:
        self.engine, self._timing, self._outputs = engine, timing, bundle.outputs
        self.clock = Clock(timing.hole)
        self.intake = Intake(bundle.channels, engine.registers)
        self._kept = [timing.hi, timing.coverage, *(output.register for output in bundle.outputs)]
        self._damages = [output.register for output in bundle.outputs if output.role == DAMAGE]
        self._kept += [register + 1 for register in self._damages]
        self.notices = [output for output in bundle.outputs if output.role == NOTICE]
        self.faults = [output for output in bundle.outputs if output.role == FAULT]
        self._restart = RESTART
        self._warm_left = 0
        self._used_at = _NEVER  # the age of the latest sample that counted
        self._ran = False

    def feed(self, ticks: int, readings: Sequence[float | None], stamped: bool) -> bool:
        """Take one sample, and say whether it gave a settled index."""
        timing, clock = self._timing, self.clock
        dt = clock.advance(ticks, stamped)
        quality = self.intake.take(readings, clock.age)
        if clock.interrupted and timing.warm_up:
            self._restart = RESTART
        self._ran = quality != EMPTY
        if not self._ran:
            return False
        if self._restart:
            dt, self._warm_left = 0, timing.warm_up
        elif quality == STALE:
            self._warm_left = min(timing.warm_up, self._warm_left + _STALE_FACTOR * dt)
        elif self._warm_left:
            self._warm_left = max(0, self._warm_left - dt)
        weight = 0
        if quality == WHOLE:
            weight = dt
            if clock.age - self._used_at != dt and self._used_at != _NEVER and not self._restart:
                weight = max(dt, min(clock.age - self._used_at, _LONGEST_STAND * timing.period))
            weight, self._used_at = min(weight, INT32_MAX) or 1, clock.age
        flags = self._restart | (WARMING if self._warm_left else 0)
        for _ in range(min((dt - 1) // INT32_MAX, _MOST_PARTS)):  # a step too long for its register is taken in parts
            self.engine.registers[:FIRST_CHANNEL] = INT32_MAX, 0, flags
            self.engine.step()
            dt -= INT32_MAX
        self.engine.registers[:FIRST_CHANNEL] = min(dt, INT32_MAX), weight, flags
        self._restart = 0
        self.engine.step()
        return bool(weight) and not self._warm_left and not self.provisional

    @property
    def has_index(self) -> bool:
        return self._used_at != _NEVER

    @property
    def hi(self) -> int:
        return min(max(self.engine.registers[self._timing.hi], 0), ONE)

    @property
    def coverage(self) -> int:
        """How full the index's window is, of ONE."""
        register = self._timing.coverage
        return self.engine.registers[register] if register else ONE * self.has_index

    @property
    def provisional(self) -> bool:
        return 2 * self.coverage < ONE

    def failed_sensors(self) -> list[str]:
        return [output.name for output in self.faults if self.engine.registers[output.register]]

    def damages(self) -> list[int]:
        registers = self.engine.registers
        return [(registers[at] << FINE_BITS) + registers[at + 1] for at in self._damages]

    def values(self) -> list[float | None]:
        """The bundle's outputs. A reading that is missing now, or was never there, is None."""
        registers, missing = self.engine.registers, self.intake.missing
        values: list[float | None] = []
        for output in self._outputs:
            channel = output.register - FIRST_CHANNEL
            absent = missing[channel] if 0 <= channel < len(missing) else not self._ran
            known = self.has_index if output.role != TRACE else not absent
            rest = registers[output.register + 1] / (1 << FINE_BITS) if output.role == DAMAGE else 0
            values.append(output.offset + (registers[output.register] + rest) * output.scale if known else None)
        return values

    def save(self) -> list[int]:
        kept = (self.engine.registers[register] if register else 0 for register in self._kept)
        return [self._restart, self._warm_left, self._used_at, *kept]

    def restore(self, words: Ints) -> None:
        self._restart, self._warm_left, self._used_at = words[0] & RESTART, max(0, words[1]), words[2]
        for register, word in zip(self._kept, words[3:]):
            self.engine.registers[register] = word
