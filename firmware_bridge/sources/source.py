"""What every source of readings offers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

from firmware_bridge.columns import Column
from firmware_bridge.typed import NamedTuple, Protocol

Values = list["float | None"]  # None is a gap
Sample = tuple[float, Values]
Warn = Callable[[str], None]

ABSENT = math.nan  # the gain of a channel that a source lacks: it makes every reading a gap
EPOCH_S = (9e8, 4.2e9)  # seconds in this range are a date between 1998 and 2103, not an age


class ScaledColumn(NamedTuple):
    """One column to read, and the gain and offset that bring it to the unit wanted."""

    column: int
    gain: float = 1.0
    offset: float = 0.0

    @property
    def is_absent(self) -> bool:
        """Whether it stands for a channel that the source lacks."""
        return math.isnan(self.gain)


class Source(Protocol):
    """A log, a board's sensors or a serial port: whatever gives timed rows of readings."""

    @property
    def name(self) -> str:
        """What messages call it."""

    @property
    def columns(self) -> Sequence[Column]:
        """All that it offers, including any time and text."""

    @property
    def stamped(self) -> bool:
        """True where times are clock readings in seconds; False where they are age itself."""

    @property
    def timed(self) -> bool:
        """False where the source has no times of its own, so that rows are counted from 0."""

    @property
    def time_unit(self) -> str:
        """Empty where a numeric time column names no unit."""

    @property
    def live(self) -> bool:
        """True where samples arrive in real time, and none comes twice."""

    def value_columns(self) -> list[int]:
        """The columns that hold readings: numbers, and not the time."""

    def samples(self, selected: Sequence[ScaledColumn]) -> Iterator[Sample]:
        """Each row's time, in `time_unit`, and the selected columns' readings in their order. Call it only once."""

    def close(self) -> None:
        """Release the source, and report whatever it skipped."""


def should_warn(count: int) -> bool:
    """The 1st time, the 2nd, the 4th and so on: a fault that keeps coming back must not flood a log."""
    return count & (count - 1) == 0
