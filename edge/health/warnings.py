"""Warnings, from how an indicator's counts have moved. They thin out, so that a lasting fault cannot flood a log."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from edge.bundle.reader import FAULT, NOTICE, Channel
from edge.health.indicator import Indicator
from edge.health.intake import OUTAGE, REPORTED_EVERY

CLOCK_JUMP = "the clock jumps ahead"  # routine on a board that is switched off at night
TIME_SWITCHED_OFF = f"{CLOCK_JUMP}: this and any later jump is taken as time switched off"
SENSOR_FAILED, SENSOR_RECOVERED = "is dead or stuck: forecasts are degraded", "works again"


def _is_power(count: int, base: int) -> bool:
    while count % base == 0:
        count //= base
    return count == 1


def _of_channel(channel: Channel, reading: float | None, before: Sequence[int], now: Sequence[int]) -> Iterator[str]:
    gaps, outages, out_of_range = (
        count != old and _is_power(count, base)
        for old, count, base in zip(before, now, (REPORTED_EVERY, 4, REPORTED_EVERY))
    )
    if gaps:
        cause = "no reading" if reading is None or reading != reading else f"an impossible reading, {reading:g}"
        yield f"{channel.name} gave {cause}: counted as a gap ({now[0]:,} so far)"
    if outages:
        yield f"{channel.name} has failed {OUTAGE} times in a row: check the sensor"
    if out_of_range and reading is not None:
        low, high = channel.trained
        cut = "" if channel.clamp[0] <= reading <= channel.clamp[1] else ", and saturates"
        yield (
            f"{channel.name} reads {reading:g}, outside the trained range {low:g} to {high:g}{cut}: "
            "the index is less certain there"
        )


class Warnings:
    """Made anew whenever the indicator's state is restored."""

    def __init__(self, indicator: Indicator, channels: Sequence[Channel]) -> None:
        self._indicator, self._channels = indicator, channels
        self._snapshot()

    def _snapshot(self) -> None:
        indicator = self._indicator
        self._tallies, (*_, self._holes, self._saturations) = indicator.channel_counts(), indicator.counts()
        self.failed, self._notices = indicator.raised(FAULT), indicator.raised(NOTICE)

    def messages(self, readings: Sequence[float | None], stamped: bool) -> list[str]:
        """The warnings that are due since the last call. Call it after a sample whose result has CHECK_WARNINGS."""
        tallies, holes, saturations = self._tallies, self._holes, self._saturations
        failed, notices = self.failed, self._notices
        self._snapshot()
        messages = [text for own in zip(self._channels, readings, tallies, self._tallies) for text in _of_channel(*own)]
        messages += [notice for notice in self._notices if notice not in notices]
        if stamped and self._holes and not holes:
            messages.append(TIME_SWITCHED_OFF)
        if self._saturations and not saturations:
            messages.append("a value overflowed and was saturated: the readings are far from those of training")
        messages += [f"{name} {SENSOR_FAILED}" for name in self.failed if name not in failed]
        return messages + [f"{name} {SENSOR_RECOVERED}" for name in failed if name not in self.failed]
