"""The native engine: the C core, with its memory seen as the fields that the Python engine saves."""

from __future__ import annotations

from array import array
from collections.abc import Sequence

from edge.bundle.reader import Bundle, MonitorSpec
from edge.forecast.history import POINTS, Forecast, History, Rul
from edge.forecast.trigger import Trigger
from edge.health.indicator import NEVER, Indicator
from edge.ops.fixed_point import ONE
from edge.ops.registers import FIRST_CHANNEL
from edge.state.layout import Section, State
from firmware_bridge.binding._native import Core
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import NamedTuple

# The core's state; then each channel's age when read, the operators' words, and the trigger's.
_AGE, _RESTART, _WARM_LEFT, _USED_AT, _SATURATIONS, _READ_AT = range(6)
_TRIGGER = ("level", "since", "due", "low", "falling")
_HISTORY = ("points", "spacing", "peak", "latest", "sum", "count")  # and then pairs of an age and a level
_TRIGGER_WORDS = len(_TRIGGER) + len(_HISTORY) + 2 * POINTS
# The binding's words: the clock's after its age, the samples and gaps, and then four for each channel.
_HOLES, _KIND, _SAMPLES, _GAPS, _CHANNELS = 0, 1, 12, 13, 14
_CLOCK = ("holes", "kind", "last", "step_back", "next")  # and then the intervals
_PER_CHANNEL = ("missing", "channel_gaps", "outages", "strays")
_SELF_TEST_FAILED = "5"


class _Places(NamedTuple):
    """Where one section's fields lie in the core's memory."""

    scalars: dict[str, memoryview]
    lists: dict[str, memoryview]

    def read(self) -> Section:
        scalars: Section = {name: view[0] for name, view in self.scalars.items()}
        return scalars | {name: view.tolist() for name, view in self.lists.items()}

    def write(self, saved: Section) -> None:
        for name, view in self.scalars.items():
            view[0] = saved[name]
        for name, view in self.lists.items():
            view[:] = memoryview(array(view.format, saved[name]))


def _named(words: memoryview, *names: str) -> dict[str, memoryview]:
    """The first words, one for each name."""
    return {name: words[i : i + 1] for i, name in enumerate(names)}


def _history(trigger: memoryview) -> _Places:
    words = trigger[len(_TRIGGER) :]
    pairs = words[len(_HISTORY) :]
    return _Places(_named(words, *_HISTORY), {"ages": pairs[::2], "levels": pairs[1::2]})


def _open(
    bundle: Bundle, path: str, watched: Sequence[int] = (), hole: int = 0, patience: int = 1, step: int = ONE
) -> Core:
    fields = [
        x for c in bundle.channels for x in (c.offset, c.gain, *c.expected, *c.clamp, *c.possible, c.hold, c.encoding)
    ]
    pairs = array("i", [word for register in watched for word in (register, 0)])
    try:
        return Core(bundle.data, array("d", fields).tobytes(), pairs.tobytes(), hole, patience, step)
    except ValueError as error:
        cause = "fails the bundle's known answers" if str(error) == _SELF_TEST_FAILED else "cannot open the bundle"
        raise BoardlifeError(f"{path}: the engine {cause}: train it again, or use --engine python") from None


class NativeModel:
    """The program alone, as a function of one row."""

    name = "native"

    def __init__(self, bundle: Bundle, path: str) -> None:
        self.core = _open(bundle, path)
        self.apply = self.core.predict
        state, registers, *_ = self.core.views()
        self.words, self.registers = state.cast("q"), registers.cast("i")

    @property
    def saturations(self) -> int:
        return self.words[_SATURATIONS]


class _NativeTrigger(Trigger):
    """The core decides. This shows its words to the forecasters."""

    def __init__(self, step: int, words: memoryview) -> None:
        self._step, self._words = step, words

    level = property(lambda self: self._words[0], lambda self, level: self._words.__setitem__(0, level))
    since = property(lambda self: self._words[1])
    due = property(lambda self: self._words[2], lambda self, age: self._words.__setitem__(2, age))

    def stop_falling(self) -> None:
        self._words[_TRIGGER.index("falling")] = 0

    @property
    def history(self) -> History:  # type: ignore[override]
        history = History()
        history.restore(_history(self._words).read())
        return history


class NativeIndicator(Indicator):
    """An indicator whose whole state lies in the C core."""

    name = "native"

    def __init__(self, bundle: Bundle, spec: MonitorSpec, path: str, step: int) -> None:
        super().__init__(bundle, spec)
        self._bundle, self._count = bundle, len(bundle.channels)
        self.core = _open(bundle, path, self._watched, spec.hole, spec.patience, step)
        state, registers, counts, silence = self.core.views()
        self._silence = silence.cast("q")
        self._state, self._counts = state.cast("q"), counts.cast("q")
        self.registers = self._registers = registers.cast("i")
        self.trigger = _NativeTrigger(step, self._state[-_TRIGGER_WORDS:])

    def take_sample(self, ticks: float, readings: Sequence[float | None], stamped: bool, /) -> int:
        return self.core.feed(ticks, readings, stamped)

    def similar(self) -> Forecast | None:
        """The core's forecast by similarity, if it has one."""
        made = self.core.forecast()
        return made and Forecast(Rul(*made[:3]), made[3])

    def interrupt(self) -> None:
        self._counts[_KIND] = 0

    @property
    def age(self) -> int:
        return self._state[_AGE]

    @property
    def has_index(self) -> bool:
        return self._state[_USED_AT] != NEVER

    @property
    def is_silent(self) -> bool:
        return bool(self._silence[1])

    def counts(self) -> tuple[int, int, int, int]:
        return self._counts[_SAMPLES], self._counts[_GAPS], self._counts[_HOLES], self._state[_SATURATIONS]

    def _rows(self) -> list[memoryview]:
        return [self._counts[_CHANNELS + row :: 4] for row in range(4)]

    def channel_counts(self) -> list[tuple[int, ...]]:
        return list(zip(*self._rows()[1:]))

    def absences(self) -> tuple[Sequence[int], bool]:
        return self._counts[_CHANNELS::4], not self.core.ran()

    def _layout(self) -> dict[str, _Places]:
        """Each section, but for the indicator's registers."""
        state, counts, operators = self._state, self._counts, _READ_AT + self._count
        held, trigger = self._registers[FIRST_CHANNEL : FIRST_CHANNEL + self._count], state[-_TRIGGER_WORDS:]
        per_channel = {"registers": held, "read_at": state[_READ_AT:operators], **dict(zip(_PER_CHANNEL, self._rows()))}
        clock = _named(state[_AGE:], "age") | _named(counts, *_CLOCK)
        return {
            "clock": _Places(clock, {"intervals": counts[len(_CLOCK) : _SAMPLES]}),
            "intake": _Places(_named(counts[_SAMPLES:], "samples", "gaps"), per_channel),
            "indicator": _Places(_named(state[_RESTART:], "restart", "warm_left", "used_at"), {}),
            "silence": _Places(_named(self._silence, "ticks", "owed"), {}),
            "engine": _Places(
                _named(state[_SATURATIONS:], "saturations"), {"operators": state[operators:-_TRIGGER_WORDS]}
            ),
            "trigger": _Places(_named(trigger, *_TRIGGER), {}),
            "history": _history(trigger),
        }

    def save(self) -> State:
        state = {name: places.read() for name, places in self._layout().items()}
        state["indicator"].update(self._save_registers())
        return state

    def restore(self, state: State) -> None:
        from edge.engines.python_indicator import PythonIndicator

        PythonIndicator(self._bundle, self._spec).restore(state)  # the core trusts its state: this checks it
        for name, places in self._layout().items():
            places.write(state[name])
        for register, value in self._saved_registers(state["indicator"]):
            self._registers[register] = value
