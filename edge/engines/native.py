"""The native engine: the C core, with its memory seen as the words that the Python engine saves."""

from __future__ import annotations

from array import array
from collections.abc import Sequence

from edge.binary import Ints
from edge.bundle import Bundle, Timing
from edge.fixed import ONE
from edge.forecast.history import POINTS, Forecast, History, Life
from edge.forecast.trigger import Trigger
from edge.indicator import NEVER, Indicator
from edge.program import FIRST_CHANNEL
from firmware_bridge.core._native import Core
from firmware_bridge.errors import BoardlifeError

# The core's state; then each channel's age when read, the operators' words, and the trigger's.
_AGE, _RESTART, _WARM_LEFT, _USED_AT, _SATURATIONS, _READ_AT = range(6)
_TRIGGER_WORDS = 11 + 2 * POINTS
# The binding's words: the clock's after its age, the samples and gaps, and then four for each channel.
_HOLES, _KIND, _SAMPLES, _GAPS, _CHANNELS = 0, 1, 12, 13, 14
_WRONG_ANSWERS = "5"


def _open(bundle: Bundle, path: str, watched: Sequence[int] = (), hole: int = 0, step: int = ONE) -> Core:
    fields = [
        x for c in bundle.channels for x in (c.offset, c.gain, *c.expected, *c.clamp, *c.possible, c.hold, c.encoding)
    ]
    pairs = array("i", [word for register in watched for word in (register, 0)])
    try:
        return Core(bundle.data, array("d", fields).tobytes(), pairs.tobytes(), hole, step)
    except ValueError as error:
        cause = "fails the bundle's known answers" if str(error) == _WRONG_ANSWERS else "cannot open the bundle"
        raise BoardlifeError(f"{path}: the engine {cause}: train it again, or use --engine python") from None


class NativeModel:
    """The program alone, as a function of one row."""

    name = "native"

    def __init__(self, bundle: Bundle, path: str) -> None:
        self.core = _open(bundle, path)
        self.apply = self.core.predict
        state, registers, _ = self.core.views()
        self.words, self.registers = state.cast("q"), registers.cast("i")

    @property
    def saturations(self) -> int:
        return self.words[_SATURATIONS]


class _NativeTrigger(Trigger):
    """The core decides. This shows its words to the forecasters."""

    def __init__(self, step: int, words: memoryview) -> None:
        self._step, self._words = step, words

    level = property(lambda self: self._words[0])
    since = property(lambda self: self._words[1])
    due = property(lambda self: self._words[2], lambda self, age: self._words.__setitem__(2, age))

    @property
    def history(self) -> History:  # type: ignore[override]
        history = History()
        history.restore(self._words[5:].tolist())
        return history


class NativeIndicator(Indicator):
    name = "native"

    def __init__(self, bundle: Bundle, timing: Timing, path: str, step: int) -> None:
        super().__init__(bundle, timing)
        self._bundle, self._count = bundle, len(bundle.channels)
        self.core = _open(bundle, path, self._watched, timing.hole, step)
        state, registers, counts = self.core.views()
        self._state, self._counts = state.cast("q"), counts.cast("q")
        self.registers = self._registers = registers.cast("i")
        self.trigger = _NativeTrigger(step, self._state[-_TRIGGER_WORDS:])

    def feed(self, ticks: float, readings: Sequence[float | None], stamped: bool, /) -> int:
        return self.core.feed(ticks, readings, stamped)

    def similar(self) -> Forecast | None:
        made = self.core.forecast()
        return made and Forecast(Life(*made[:3]), made[3])

    def interrupt(self) -> None:
        self._counts[_KIND] = 0

    @property
    def age(self) -> int:
        return self._state[_AGE]

    @property
    def has_index(self) -> bool:
        return self._state[_USED_AT] != NEVER

    def counts(self) -> tuple[int, int, int, int]:
        return self._counts[_SAMPLES], self._counts[_GAPS], self._counts[_HOLES], self._state[_SATURATIONS]

    def _rows(self) -> list[memoryview]:
        return [self._counts[_CHANNELS + row :: 4] for row in range(4)]

    def tallies(self) -> list[tuple[int, ...]]:
        return list(zip(*self._rows()[1:]))

    def absences(self) -> tuple[Sequence[int], bool]:
        return self._counts[_CHANNELS::4], not self.core.ran()

    def _layout(self) -> list[list[memoryview]]:
        """Where each saved part's words lie, but for the indicator's registers."""
        state, counts, operators = self._state, self._counts, _READ_AT + self._count
        held = self._registers[FIRST_CHANNEL : FIRST_CHANNEL + self._count]
        return [
            [state[:_RESTART], counts[:_SAMPLES]],
            [counts[_SAMPLES:_CHANNELS], held, state[_READ_AT:operators], *self._rows()],
            [state[_RESTART:_SATURATIONS]],
            [state[_SATURATIONS:_READ_AT], state[operators:-_TRIGGER_WORDS]],
            [state[-_TRIGGER_WORDS:]],
        ]

    def save(self) -> list[Ints]:
        parts = [[word for view in views for word in view] for views in self._layout()]
        parts[2] += self._kept_words()
        return list(parts)

    def restore(self, parts: Sequence[Ints]) -> None:
        from edge.python_indicator import PythonIndicator

        PythonIndicator(self._bundle, self._timing).restore(parts)  # the core trusts its state: this checks it
        for views, words in zip(self._layout(), map(iter, parts)):
            for view in views:
                view[:] = memoryview(array(view.format, [next(words) for _ in view]))
        for register, word in zip(self._kept, parts[2][3:]):
            self._registers[register] = word
