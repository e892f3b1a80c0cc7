"""Where readings enter: floats become registers, and gaps and strays are counted and reported."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from math import floor

from edge.binary import Ints
from edge.bundle import LINEAR, OPTIONAL, ORDER_UP, Channel
from edge.fixed import INT32_MAX
from edge.program import FIRST_CHANNEL, MISSING

WHOLE, PARTIAL, STALE, EMPTY = range(4)  # how much of a sample can be used
_NEVER = -1
_OUTAGE = 10  # readings in a row


def encode(channel: Channel, reading: float) -> int:
    low, high = channel.clamp
    reading = min(max(reading, low), high)
    if channel.encoding == LINEAR:
        return floor((reading - channel.offset) * channel.gain + 0.5)
    bits: int = struct.unpack("<i", struct.pack("<f", reading))[0]
    order = bits if bits >= 0 else -(bits & INT32_MAX)
    return order + (channel.encoding == ORDER_UP and float32_at(order) < reading)


def float32_at(order: int) -> float:
    value: float = struct.unpack("<f", struct.pack("<i", abs(order)))[0]
    return -value if order < 0 else value


def describe_stray(channel: Channel, reading: float) -> str:
    low, high = channel.trained
    cut = "" if channel.clamp[0] <= reading <= channel.clamp[1] else ", and saturates"
    return f"{channel.name} reads {reading:g}, outside the trained range {low:g} to {high:g}{cut}"


def _is_power(count: int, base: int) -> bool:
    """Reports come at the 1st, the base-th, ... occurrence, so that a lasting fault cannot flood a log."""
    while count % base == 0:
        count //= base
    return count == 1


class Intake:
    def __init__(self, channels: Sequence[Channel], registers: list[int]) -> None:
        self._channels, self._registers = channels, registers
        count = len(channels)
        self._quick = [(i, FIRST_CHANNEL + i, c.offset, c.gain, *c.expected) for i, c in enumerate(channels)]
        self.messages: list[str] = []  # for the caller to take
        self.samples = self.gaps = 0
        self._read_at = [_NEVER] * count  # age
        self.missing = [0] * count  # readings in a row, beyond those that the hold covers
        self._gap_counts, self._outages, self._strays = [0] * count, [0] * count, [0] * count

    def take(self, readings: Sequence[float | None], age: int) -> int:
        """Load the channels' registers, and say how much of the sample can be used."""
        self.samples += 1
        registers, quality, gap = self._registers, WHOLE, False
        for i, register, offset, gain, low, high in self._quick:
            reading = readings[i]
            if reading is not None and low <= reading <= high:
                linear = floor((reading - offset) * gain + 0.5)
                registers[register] = linear if gain else encode(self._channels[i], reading)
            elif reading is None or not self._stray(i, reading):
                quality, gap = max(quality, self._gap(i, reading, age)), True
                continue
            self._read_at[i], self.missing[i] = age, 0
        self.gaps += gap
        return quality

    def _stray(self, i: int, reading: float) -> bool:
        """Take a reading from outside the trained range, unless it is impossible."""
        channel = self._channels[i]
        if not channel.possible[0] <= reading <= channel.possible[1]:
            return False
        self._registers[FIRST_CHANNEL + i] = encode(channel, reading)
        self._strays[i] += 1
        if _is_power(self._strays[i], 1000):
            self.messages.append(f"{describe_stray(channel, reading)}: the index is less certain there")
        return True

    def _gap(self, i: int, reading: float | None, age: int) -> int:
        channel = self._channels[i]
        self._gap_counts[i] += 1
        if _is_power(self._gap_counts[i], 1000):
            cause = "no reading" if reading is None or reading != reading else f"an impossible reading, {reading:g}"
            self.messages.append(f"{channel.name} gave {cause}: counted as a gap ({self._gap_counts[i]:,} so far)")
        if channel.hold > 0 and self._read_at[i] != _NEVER and age - self._read_at[i] <= channel.hold:
            return WHOLE
        self.missing[i] += 1
        if self.missing[i] == _OUTAGE:
            self._outages[i] += 1
            if _is_power(self._outages[i], 4):
                self.messages.append(f"{channel.name} has failed {_OUTAGE} times in a row: check the sensor")
        if channel.hold == OPTIONAL:
            self._registers[FIRST_CHANNEL + i] = MISSING
            return WHOLE
        if not channel.hold:
            return PARTIAL
        return EMPTY if self._read_at[i] == _NEVER else STALE

    def _rows(self) -> tuple[list[int], ...]:
        return self._read_at, self.missing, self._gap_counts, self._outages, self._strays

    def save(self) -> list[int]:
        held = self._registers[FIRST_CHANNEL : FIRST_CHANNEL + len(self._channels)]
        return [self.samples, self.gaps, *held, *(word for row in self._rows() for word in row)]

    def restore(self, words: Ints) -> None:
        count = len(self._channels)
        self.samples, self.gaps = words[:2]
        self._registers[FIRST_CHANNEL : FIRST_CHANNEL + count] = words[2 : 2 + count]
        for i, row in enumerate(self._rows(), 1):
            row[:] = words[2 + i * count : 2 + (i + 1) * count]
