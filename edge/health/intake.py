"""Where readings enter: they are quantized into registers, and gaps and readings out of range are counted."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from math import floor

from edge.bundle.reader import LINEAR, OPTIONAL, ORDER_UP, WATCHED, Channel
from edge.errors import require
from edge.ops.fixed_point import INT32_MAX, MAX_TICKS, within
from edge.ops.registers import FIRST_CHANNEL, MISSING
from edge.state.layout import Section

WHOLE, PARTIAL, STALE, EMPTY = range(4)  # how much of a sample can be used
_NEVER = -1
OUTAGE = 10  # readings in a row
REPORTED_EVERY = 1000


def encode(channel: Channel, reading: float) -> int:
    """Quantize a reading: its register's value, after the channel's clamp."""
    low, high = channel.clamp
    reading = min(max(reading, low), high)
    if channel.encoding == LINEAR:
        return floor((reading - channel.offset) * channel.gain + 0.5)
    bits: int = struct.unpack("<i", struct.pack("<f", reading))[0]
    order = bits if bits >= 0 else -(bits & INT32_MAX)
    return order + (channel.encoding == ORDER_UP and float32_at(order) < reading)


def float32_at(order: int) -> float:
    """The float32 that lies this many floats above zero, or below it. It inverts the ordered encodings."""
    value: float = struct.unpack("<f", struct.pack("<i", abs(order)))[0]
    return -value if order < 0 else value


class Intake:
    """Writes each sample into the channels' registers, and keeps the counts that warnings are made from."""

    def __init__(self, channels: Sequence[Channel], registers: list[int]) -> None:
        self._channels, self._registers = channels, registers
        count = len(channels)
        self._scalings = [(i, FIRST_CHANNEL + i, c.offset, c.gain, *c.expected) for i, c in enumerate(channels)]
        self.warning_due = False  # whether a count may have come to be worth a warning; the caller clears it
        self.samples = self.gaps = 0
        self._read_at = [_NEVER] * count  # age
        self.missing = [0] * count  # readings in a row, beyond those that the hold covers
        self._gap_counts, self._outages, self._out_of_range = [0] * count, [0] * count, [0] * count

    def take(self, readings: Sequence[float | None], age: int) -> int:
        """Load the channels' registers. Returns how much of the sample can be used: WHOLE, PARTIAL, STALE or EMPTY."""
        self.samples += 1
        registers, read_at, missing, quality, gap = self._registers, self._read_at, self.missing, WHOLE, False
        for i, register, offset, gain, low, high in self._scalings:
            reading = readings[i]
            if reading is not None and low <= reading <= high:
                linear = floor((reading - offset) * gain + 0.5)
                registers[register] = linear if gain else encode(self._channels[i], reading)
            elif reading is None or not self._take_out_of_range(i, reading):
                if self._channels[i].hold == WATCHED:
                    registers[register] = MISSING
                    continue
                quality, gap = max(quality, self._gap(i, age)), True
                continue
            read_at[i] = age
            missing[i] = 0
        self.gaps += gap
        return quality

    def _take_out_of_range(self, i: int, reading: float) -> bool:
        """Take a reading from outside the trained range, unless it is impossible."""
        channel = self._channels[i]
        if not channel.possible[0] <= reading <= channel.possible[1]:
            return False
        self._registers[FIRST_CHANNEL + i] = encode(channel, reading)
        self._count(self._out_of_range, i)
        return True

    def _count(self, counts: list[int], i: int) -> None:
        counts[i] += 1
        self.warning_due |= counts[i] == 1 or not counts[i] % REPORTED_EVERY

    def _gap(self, i: int, age: int) -> int:
        channel = self._channels[i]
        self._count(self._gap_counts, i)
        if channel.hold > 0 and self._read_at[i] != _NEVER and age - self._read_at[i] <= channel.hold:
            return WHOLE
        self.missing[i] += 1
        if self.missing[i] == OUTAGE:
            self._outages[i] += 1
            self.warning_due = True
        if channel.hold == OPTIONAL:
            self._registers[FIRST_CHANNEL + i] = MISSING
            return WHOLE
        if not channel.hold:
            return PARTIAL
        return EMPTY if self._read_at[i] == _NEVER else STALE

    def channel_counts(self) -> list[tuple[int, ...]]:
        """For each channel: its gaps, its outages, and its readings out of range."""
        return list(zip(self._gap_counts, self._outages, self._out_of_range))

    def _per_channel(self) -> dict[str, list[int]]:
        return {
            "read_at": self._read_at,
            "missing": self.missing,
            "channel_gaps": self._gap_counts,
            "outages": self._outages,
            "strays": self._out_of_range,
        }

    def save(self) -> Section:
        held = self._registers[FIRST_CHANNEL : FIRST_CHANNEL + len(self._channels)]
        rows = {name: list(row) for name, row in self._per_channel().items()}
        return {"samples": self.samples, "gaps": self.gaps, "registers": held, **rows}

    def restore(self, saved: Section) -> None:
        require(within(saved["registers"], MISSING, INT32_MAX), "the intake")
        self.samples, self.gaps = saved["samples"], saved["gaps"]
        self._registers[FIRST_CHANNEL : FIRST_CHANNEL + len(self._channels)] = saved["registers"]
        for name, row in self._per_channel().items():
            require(within(saved[name], _NEVER, MAX_TICKS), "the intake")
            row[:] = saved[name]
