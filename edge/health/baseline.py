"""A board's baseline: the offset of its first channel, measured when the monitor is new and then taken off."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import DIRECT, THERMAL, Bundle
from edge.errors import require
from edge.health.indicator import Indicator
from edge.ops.fixed_point import INT32_MAX, MAX_TICKS, divide
from edge.ops.registers import FIRST_CHANNEL, FLAGS, WEIGHT
from edge.state.layout import Section

KINDS = (THERMAL, DIRECT)  # the others take their own zero, or have none


def rescaled(saved: Section, tick_ratio: float, gain_ratio: float) -> Section:
    """A saved baseline in a new bundle's ticks and counts. Each ratio is the new units in an old one."""
    return saved | {
        "left": round(saved["left"] * tick_ratio),
        "sum": round(saved["sum"] * gain_ratio),
        "offset": round(saved["offset"] * gain_ratio),
    }


class Baseline:
    """Learns the offset while `left` is above 0, and then holds it in `counts`."""

    def __init__(self, bundle: Bundle) -> None:
        self._channel = bundle.channels[0]
        self._reference = next((output for output in bundle.outputs if output.name == "reference"), None)
        self.left = 0  # ticks of evidence still to gather
        self._sum = self._count = self.counts = 0  # in counts of the channel

    @property
    def offset(self) -> float:
        """In the channel's unit; 0 until it is known."""
        return self.counts and self.counts / self._channel.gain

    def corrected(self, readings: Sequence[float | None]) -> Sequence[float | None]:
        """The readings, with the offset taken off the first."""
        return readings if readings[0] is None else [readings[0] - self.offset, *readings[1:]]

    def learn(self, indicator: Indicator) -> bool:
        """Add the sample that the indicator has just taken. Returns whether the baseline is now complete."""
        registers, reference = indicator.registers, self._reference
        if indicator.absences()[1] or not registers[WEIGHT] or (reference and registers[FLAGS]):
            return False
        expected = (
            reference.offset + registers[reference.register] * reference.scale if reference else self._channel.offset
        )
        self._sum += registers[FIRST_CHANNEL] - round((expected - self._channel.offset) * self._channel.gain)
        self._count += 1
        self.left = max(self.left - registers[WEIGHT], 0) * (self._count < 1 << 30)
        if not self.left:
            self.counts = min(max(divide(self._sum, self._count), -INT32_MAX), INT32_MAX)
        return not self.left

    @property
    def begun(self) -> bool:
        """Whether a baseline is being gathered, or has been."""
        return bool(self.left or self._count or self.counts)

    def save(self) -> Section:
        return {"left": self.left, "sum": self._sum, "count": self._count, "offset": self.counts}

    def restore(self, saved: Section) -> None:
        self.left, self._sum, self._count, self.counts = saved["left"], saved["sum"], saved["count"], saved["offset"]
        require(0 <= self.left <= MAX_TICKS and self._count >= 0 and abs(self.counts) <= INT32_MAX, "the baseline")
        require(self._channel.gain or not self.begun, "the baseline")
