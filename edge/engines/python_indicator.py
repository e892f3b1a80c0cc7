"""The clock, the intake and the engine, with the warm-up between them: the specification of the native indicator."""

from __future__ import annotations

from collections.abc import Sequence
from math import floor

from edge.bundle.reader import COOLING_ALARM, SILENT_SAMPLES, Bundle, MonitorSpec
from edge.engines.python import PythonEngine
from edge.errors import require
from edge.forecast.trigger import Trigger
from edge.health.clock import Clock
from edge.health.indicator import CHECK_WARNINGS, NEVER, NOT_TAKEN, RECOVERY_SAMPLES, Indicator
from edge.health.intake import EMPTY, STALE, WHOLE, Intake
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, MAX_TICKS, ONE
from edge.ops.registers import DT, FIRST_CHANNEL, FLAGS, RESTART, WARMING, WEIGHT
from edge.state.layout import State

_STALE_FACTOR = 3  # a reference that ran on stale inputs needs this many times as long to recover
_MAX_PARTS = 4096
_FILTERS_ONLY = 1  # a warm-up that restarts the filters, and still charges the time of a hole
_MAX_WEIGHT_PERIODS = 10  # periods that one sample may stand for, after gaps


class PythonIndicator(Indicator):
    """The indicator in Python. `engine` runs its program, and `step` replaces the trained step of the trigger."""

    def __init__(self, bundle: Bundle, spec: MonitorSpec, engine: PythonEngine | None = None, step: int = 0) -> None:
        super().__init__(bundle, spec)
        self.engine = engine = engine or PythonEngine(bundle)
        self.name, self.registers, self.trigger = engine.name, engine.registers, Trigger(step or spec.step)
        self.clock, self._intake = Clock(spec.hole), Intake(bundle.channels, engine.registers)
        self._restart = RESTART
        self._warm_left = 0
        self._used_at = NEVER  # the age of the latest sample that counted
        self._ran = False
        self._silent_for = self._recovery_left = (
            0  # ticks with no usable sample; and usable ones until the sensor alarm clears
        )
        self._cooling = next((o.register for o in reversed(bundle.outputs) if o.role == COOLING_ALARM), 0)

    def take_sample(self, ticks: float, readings: Sequence[float | None], stamped: bool, /) -> int:
        if not -MAX_TICKS < ticks < MAX_TICKS:
            return NOT_TAKEN
        spec, clock, engine, intake = self._spec, self.clock, self.engine, self._intake
        registers, before, saturations = engine.registers, clock.age, engine.saturations
        dt = weight = clock.advance(floor(ticks + 0.5), stamped)
        age, watched = clock.age, self._watched and [not registers[at] for at in self._watched]
        quality, result, flags = intake.take(readings, age), 0, 0
        if (
            quality != WHOLE
            or clock.interrupted
            or self._restart
            or self._warm_left
            or self._recovery_left
            or self._used_at != before
            or not 0 < dt <= INT32_MAX
        ):  # anything but an ordinary sample after another
            if self._note_silence(dt, quality == WHOLE) or clock.interrupted or self._used_at == NEVER:
                result = CHECK_WARNINGS
            if clock.interrupted and spec.warm_up:
                self._restart = RESTART
            if quality == EMPTY:
                self._ran = intake.warning_due = False
                return CHECK_WARNINGS
            dt, weight, flags = self._prepare(dt, quality)
        else:
            self._used_at, self._silent_for = age, 0
        registers[DT], registers[WEIGHT], registers[FLAGS] = dt, weight, flags
        engine.step()
        self._ran = True
        if (
            intake.warning_due
            or engine.saturations != saturations
            or (watched and watched != [not registers[at] for at in self._watched])
        ):
            result, intake.warning_due = CHECK_WARNINGS, False
        if not weight or flags & WARMING or (spec.coverage and 2 * registers[spec.coverage] < ONE):
            return result
        if self._cooling and registers[self._cooling]:  # a fault is not wear
            return result
        hi = registers[spec.hi]
        return result | self.trigger.update(age, 0 if hi < 0 else hi if hi < ONE else ONE)

    def _note_silence(self, dt: int, usable: bool) -> bool:
        """Returns whether the sensor alarm has changed. One long step is not a long silence."""
        patience, was_silent = self._spec.patience, self.is_silent
        self._silent_for = 0 if usable else min(self._silent_for + min(dt, -(-patience // SILENT_SAMPLES)), patience)
        self._recovery_left = RECOVERY_SAMPLES if self._silent_for == patience else max(self._recovery_left - usable, 0)
        return self.is_silent != was_silent

    @property
    def is_silent(self) -> bool:
        return bool(self._recovery_left)

    def _prepare(self, dt: int, quality: int) -> tuple[int, int, int]:
        """The first three registers, for all that is not an ordinary sample after another."""
        spec, age, weight = self._spec, self.clock.age, 0
        if self._restart:
            keeps_time = spec.warm_up == _FILTERS_ONLY and self._used_at != NEVER
            dt, self._warm_left = dt if keeps_time else 0, spec.warm_up
        elif quality == STALE:
            self._warm_left = min(spec.warm_up, self._warm_left + _STALE_FACTOR * dt)
        else:
            self._warm_left = max(0, self._warm_left - dt)
        if quality == WHOLE:
            weight = dt
            if self._used_at != NEVER and not self._restart:
                weight = max(dt, min(age - self._used_at, _MAX_WEIGHT_PERIODS * spec.period))
            weight, self._used_at = min(weight, INT32_MAX) or 1, age
        flags, self._restart = self._restart | (WARMING if self._warm_left else 0), 0
        for _ in range(min((dt - 1) // INT32_MAX, _MAX_PARTS)):  # a step too long for its register is taken in parts
            self.engine.registers[:FIRST_CHANNEL] = INT32_MAX, 0, flags
            self.engine.step()
            dt -= INT32_MAX
        return min(dt, INT32_MAX), weight, flags

    def interrupt(self) -> None:
        self.clock.restart()

    @property
    def age(self) -> int:
        return self.clock.age

    @property
    def has_index(self) -> bool:
        return self._used_at != NEVER

    def counts(self) -> tuple[int, int, int, int]:
        return self._intake.samples, self._intake.gaps, self.clock.holes, self.engine.saturations

    def channel_counts(self) -> list[tuple[int, ...]]:
        return self._intake.channel_counts()

    def absences(self) -> tuple[Sequence[int], bool]:
        return self._intake.missing, not self._ran

    def save(self) -> State:
        own = {"restart": self._restart, "warm_left": self._warm_left, "used_at": self._used_at}
        return {
            "clock": self.clock.save(),
            "intake": self._intake.save(),
            "indicator": own | self._save_registers(),
            "silence": {"ticks": self._silent_for, "owed": self._recovery_left},
            "engine": self.engine.save(),
            **self.trigger.save(),
        }

    def restore(self, state: State) -> None:
        saved = state["indicator"]
        self._restart, self._warm_left, self._used_at = saved["restart"], saved["warm_left"], saved["used_at"]
        self._silent_for, self._recovery_left = state["silence"]["ticks"], state["silence"]["owed"]
        require(0 <= self._silent_for <= MAX_TICKS and 0 <= self._recovery_left <= RECOVERY_SAMPLES, "the silence")
        self.clock.restore(state["clock"])
        self._intake.restore(state["intake"])
        self.engine.restore(state["engine"])
        self.trigger.restore(state)
        require(self._restart in (0, RESTART) and 0 <= self._warm_left <= self._spec.warm_up, "the warm-up")
        require(NEVER <= self._used_at <= self.age, "the index")
        require(max(self.trigger.since, self.trigger.history.latest) <= self.age, "the history")
        for register, value in self._saved_registers(saved):
            require(INT32_MIN <= value <= INT32_MAX, "the index")
            self.engine.registers[register] = value
