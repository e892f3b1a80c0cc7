"""The health indicator: samples go in, and out come the health index and the trigger's reason to forecast."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from edge.bundle.reader import ALARM_ROLES, DAMAGE, FAULT, FILLED, NOTICE, TRACE, Bundle, MonitorSpec
from edge.forecast.trigger import Trigger
from edge.ops.fixed_point import FINE_BITS, ONE
from edge.ops.registers import FIRST_CHANNEL
from edge.state.layout import Section, State

# A sample's result is the trigger's reason, with CHECK_WARNINGS added if a warning may be due; or else NOT_TAKEN.
CHECK_WARNINGS, NOT_TAKEN = 8, -1
NEVER = -1
RECOVERY_SAMPLES = 3  # usable ones, that end a silence


class Indicator(ABC):
    """What an engine offers a monitor, and how its registers are read."""

    name: str
    registers: Sequence[int]
    trigger: Trigger

    def __init__(self, bundle: Bundle, spec: MonitorSpec) -> None:
        self._spec, self._outputs = spec, bundle.outputs
        self._filled = next((output.register for output in bundle.outputs if output.name == FILLED), 0)
        self._damages = [output.register for output in bundle.outputs if output.role == DAMAGE]
        self._watched = [output.register for output in bundle.outputs if output.role in (FAULT, NOTICE, *ALARM_ROLES)]

    @abstractmethod
    def take_sample(self, ticks: float, readings: Sequence[float | None], stamped: bool, /) -> int:
        """Take one sample.

        Returns the trigger's reason and the flag CHECK_WARNINGS, or NOT_TAKEN for a time out of range.
        """

    @abstractmethod
    def interrupt(self) -> None:
        """The next time is not comparable with the last."""

    @property
    @abstractmethod
    def age(self) -> int:
        """The operating time, in ticks."""

    @property
    @abstractmethod
    def has_index(self) -> bool:
        """Whether any sample has been usable yet."""

    @property
    @abstractmethod
    def is_silent(self) -> bool:
        """Whether no sample has been usable for so long that the sensor alarm stands."""

    @abstractmethod
    def counts(self) -> tuple[int, int, int, int]:
        """Samples, those with gaps, holes and saturations."""

    @abstractmethod
    def channel_counts(self) -> list[tuple[int, ...]]:
        """For each channel: its gaps, its outages, and its readings out of range."""

    @abstractmethod
    def absences(self) -> tuple[Sequence[int], bool]:
        """Whether each channel is missing now, and whether the program did not run."""

    @abstractmethod
    def save(self) -> State:
        """The sections of the clock, the intake, the indicator itself, the engine, the trigger and its history."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """From a state with every field that `save` gives. Raises FormatError for a value that cannot be."""

    @property
    def hi(self) -> int:
        """The health index, from 0 to ONE."""
        return min(max(self.registers[self._spec.hi], 0), ONE)

    @property
    def coverage(self) -> int:
        """How full the index's window is, of ONE."""
        register = self._spec.coverage
        return self.registers[register] if register else ONE * self.has_index

    @property
    def is_filling(self) -> bool:
        """Whether a sequence model still lacks rows, so that its results mean nothing."""
        return bool(self._filled) and self.registers[self._filled] < ONE

    @property
    def provisional(self) -> bool:
        """Whether the window is less than half full, so that the index is too young to act on."""
        return 2 * self.coverage < ONE

    def raised(self, role: int) -> list[str]:
        """The names of the outputs of this role that are set: failed sensors, alarms or notices."""
        return [output.name for output in self._outputs if output.role == role and self.registers[output.register]]

    def damages(self) -> list[int]:
        """Each wear mechanism's damage, where LIFE is a whole life."""
        return [(self.registers[at] << FINE_BITS) + self.registers[at + 1] for at in self._damages]

    def values(self) -> list[float | None]:
        """The bundle's outputs. A reading that is missing now, or was never there, is None."""
        registers, (missing, idle) = self.registers, self.absences()
        values: list[float | None] = []
        for output in self._outputs:
            channel = output.register - FIRST_CHANNEL
            absent = missing[channel] if 0 <= channel < len(missing) else idle
            known = self.has_index if output.role != TRACE else not absent
            known = known and (output.register == self._filled or not self.is_filling)
            rest = registers[output.register + 1] / (1 << FINE_BITS) if output.role == DAMAGE else 0
            values.append(output.offset + (registers[output.register] + rest) * output.scale if known else None)
        return values

    def _save_registers(self) -> Section:
        """Those that show the last sample's results."""

        def value(register: int) -> int:
            return self.registers[register] if register >= FIRST_CHANNEL else 0

        return {
            "hi": value(self._spec.hi),
            "coverage": value(self._spec.coverage),
            "outputs": [value(output.register) for output in self._outputs],
            "damage_fractions": [value(register + 1) for register in self._damages],
        }

    def _saved_registers(self, saved: Section) -> list[tuple[int, int]]:
        """Each register that `_save_registers` read, with its value."""
        return [
            (self._spec.hi, saved["hi"]),
            (self._spec.coverage, saved["coverage"]),
            *zip((output.register for output in self._outputs), saved["outputs"]),
            *zip((register + 1 for register in self._damages), saved["damage_fractions"]),
        ]
