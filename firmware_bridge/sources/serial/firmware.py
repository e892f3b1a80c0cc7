"""A boardlife firmware on a serial port as a live source: its readings, its index and its forecasts."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator, Sequence

from firmware_bridge.columns import Column, key
from firmware_bridge.compat import json_text
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.serial.connection import Connection
from firmware_bridge.sources.serial.frames import HELLO, MIGRATION, PROTOCOL, SAMPLE, Frame
from firmware_bridge.sources.serial.silence import SilenceDetector
from firmware_bridge.sources.source import Sample, ScaledColumn, Values, Warn
from firmware_bridge.typed import NamedTuple

COUNTED, WARMING, CHECKING = 1, 2, 4
MISSING, _ONE = -(1 << 31), 1e6
REGISTER = "firmware register"  # the columns that let a monitor follow the firmware's own state
INDEX, COVERAGE = "firmware index", "firmware coverage"
_HEAD = struct.Struct("<4q4BI2i")
_MIGRATION = struct.Struct("<IBB")
_LOST_AGE, _LOST_DAMAGE, _LOST_BASELINE, _LOST_HISTORY = 1, 2, 4, 8
_TIMEOUT_S, _MAX_GAPS = 10.0, 1000


class Report(NamedTuple):
    """The payload of a SAMPLE frame, as docs/firmware.md specifies it. Times are in the bundle's ticks."""

    age: int
    life: tuple[int, ...] | None  # low, middle and high, from now
    cause: int
    flags: int
    unlike: int
    alarms: int  # bits: 1 cooling, 2 throttling, 4 sensor
    crc: int  # of all registers, in a check
    hi: int
    coverage: int
    values: tuple[int, ...]  # the channels' registers, and then the outputs'


class _Channel(NamedTuple):
    name: str
    unit: str
    offset: float
    gain: float  # 0 where the register holds a float's bits


class _Output(NamedTuple):
    name: str
    unit: str
    offset: float
    scale: float
    position: int  # among the report's output registers


def read_report(payload: bytes, count: int) -> Report | None:
    """The report in a payload that ends with `count` registers; None if its length is wrong."""
    if len(payload) != _HEAD.size + 4 * count:
        return None
    age, low, middle, high, cause, flags, unlike, alarms, crc, hi, coverage = _HEAD.unpack_from(payload)
    values = struct.unpack_from(f"<{count}i", payload, _HEAD.size)
    life = (low, middle, high) if 0 <= low <= middle <= high else None
    return Report(age, life, cause, flags, min(unlike, 2), alarms, crc, hi, coverage, values)


def _describe_migration(payload: bytes) -> str:
    previous, lost, held = _MIGRATION.unpack_from(payload)
    if previous:
        text = f"the firmware took over from bundle {previous:08x}. "
    else:
        text = "the firmware found a saved state that is damaged, or of a bundle that it does not know. "
    names = {
        _LOST_AGE: "the age, which started again at 0",
        _LOST_DAMAGE: "wear from before, so the part may be more worn than shown",
        _LOST_BASELINE: "the sensors' readings when new",
        _LOST_HISTORY: "the index's window and history, the alarms and the last forecast",
    }
    if not previous and lost & _LOST_AGE:
        text += "Nothing was kept: the age started again at 0, and the part may be more worn than shown"
    elif lost:
        text += "" if lost & _LOST_AGE else f"Kept: age{'' if lost & _LOST_DAMAGE else ', any wear damage'}. "
        text += "Not kept: " + "; ".join(name for bit, name in names.items() if lost & bit)
    else:
        text += "Kept: the whole state"
    if held:
        text += (
            ". IT SAVES NOTHING, to spare the old state: flash the old bundle again, "
            f"or write the firmware with {'' if previous else '--previous OLD.blm or '}--discard-state"
        )
    return text


def _decode(register: int, offset: float, gain: float) -> float | None:
    if register == MISSING:
        return None
    if gain:
        return offset + register / gain
    value: float = struct.unpack("<f", struct.pack("<i", abs(register)))[0]
    return math.copysign(value, register) if math.isfinite(value) else None


class Firmware:
    """A `Source` of a firmware's frames. Making one waits for a valid HELLO frame, and raises BoardlifeError without
    it.
    """

    live = timed = True
    stamped = False

    def __init__(self, connection: Connection, warn: Warn, repeat_gaps: bool = False) -> None:
        """With `repeat_gaps` a silence gives gaps while it lasts. They age nothing."""
        self._repeat_gaps, self._gap_due = repeat_gaps, False
        self.name, self.connection, self._warn = connection.port.name, connection, warn
        self.frames, self.lost = self._frames(), 0
        self.latest: Report | None = None
        self._expected: int | None = None
        self._migration = b""
        try:
            self._hello = self._await_hello()
            self._parse_hello()
            self._name_columns()
        except BaseException:
            connection.port.close()
            raise

    def _frames(self) -> Iterator[Frame | None]:
        """None several times a second, where there is no frame."""
        silence = SilenceDetector(self.connection, self._warn)
        for received in self.connection.listen():
            if self.connection.frames:
                silence.note_data(received.time)
            else:
                silence.has_begun(received.time)  # for its warning
            self._gap_due = self._repeat_gaps and silence.goes_on(received.time)
            while self.connection.frames:
                yield self.connection.frames.popleft()
            yield None

    def _await_hello(self) -> bytes:
        limit = self.connection.clock.now() + _TIMEOUT_S
        for frame in self.frames:
            if frame and frame.kind == HELLO:
                self._expected = frame.sequence + 1 & 0xFFFF
                return frame.payload
            if self.connection.clock.now() > limit:
                break
        raise BoardlifeError(
            f"{self.name}: no frame describes the channels: check the firmware and --baud, or listen for longer"
        )

    def _parse_hello(self) -> None:
        try:
            hello = json_text.loads(self._hello)
            if hello["protocol"] != PROTOCOL:
                raise BoardlifeError(
                    f"{self.name}: protocol {hello['protocol']}, but this release speaks {PROTOCOL}: upgrade"
                )
            self.checksum, self.time_unit, self._ticks = (
                int(hello["bundle"], 16),
                str(hello["unit"]),
                float(hello["ticks"]),
            )
            self._channels = [
                _Channel(str(name), str(unit), float(offset), float(gain))
                for name, unit, offset, gain in hello["channels"]
            ]
            self._outputs = [
                _Output(str(name), str(unit), float(offset), float(scale), int(at))
                for name, unit, offset, scale, at in hello["outputs"]
            ]
            self._output_registers = int(hello["values"])
            self._has_index, self._has_forecasts = bool(hello["monitor"]), bool(hello["forecasts"])
            self.reports_alarms = bool(hello.get("alarms"))
            is_valid = (
                1e-30 < self._ticks < 1e30
                and 0 <= self._output_registers < 4096
                and all(0 <= output.position < self._output_registers for output in self._outputs)
            )
        except (ValueError, LookupError, TypeError, RecursionError, OverflowError):
            is_valid = False
        if not is_valid:
            raise BoardlifeError(
                f"{self.name}: its description of the channels makes no sense: flash the firmware again"
            )
        self.count = len(self._channels) + self._output_registers

    def _name_columns(self) -> None:
        """The readings, outputs, index and forecast that a user sees; then the raw state that a monitor follows."""
        named = [(channel.name, channel.unit) for channel in self._channels]
        named += [(output.name, output.unit) for output in self._outputs]
        results = [("hi", "")] if self._has_index else []
        if self._has_forecasts:
            results += [(name, self.time_unit) for name in ("rul", "rul_low", "rul_high")]
        named += results
        first_of_name: dict[str, int] = {}  # a reading may come in two encodings
        for i, (name, _) in enumerate(named):
            first_of_name.setdefault(key(name), i)
        self._shown, self._result_count = list(first_of_name.values()), len(results)
        raw = [INDEX, COVERAGE, *(f"{REGISTER} {i}" for i in range(self._output_registers))]
        self.columns = [Column(name, unit, name) for name, unit in (named[i] for i in self._shown)]
        self.columns += [Column(name, "", name) for name in raw]

    def value_columns(self) -> list[int]:
        """The readings, outputs, index and forecast, without the raw registers."""
        return list(range(len(self._shown)))

    def close(self) -> None:
        """Close the port, and warn if frames were lost."""
        self.connection.port.close()
        if self.lost:
            self._warn(f"{self.name}: {self.lost:,} frames were lost in all")

    def _row(self, report: Report) -> Values:
        outputs, settled = report.values[len(self._channels) :], report.flags & COUNTED and not report.flags & WARMING
        row = [
            _decode(register, channel.offset, channel.gain) for register, channel in zip(report.values, self._channels)
        ]
        row += [output.offset + outputs[output.position] * output.scale for output in self._outputs]
        hi = report.hi / _ONE if settled and 2 * report.coverage >= _ONE else None
        row += [hi, *(report.life[i] / self._ticks if report.life else None for i in (1, 0, 2))][: self._result_count]
        index = report.hi if report.flags & COUNTED else None
        return [*(row[i] for i in self._shown), index, 0 if report.flags & WARMING else report.coverage, *outputs]

    def _missed(self, frame: Frame) -> int:
        restarted = frame.kind == HELLO and not frame.sequence and self._expected
        missed = 0 if restarted or self._expected is None else frame.sequence - self._expected & 0xFFFF
        self._expected = frame.sequence + 1 & 0xFFFF
        if frame.kind == HELLO and frame.payload != self._hello:
            raise BoardlifeError(f"{self.name}: the firmware has changed: start again, with its new bundle")
        if restarted or missed > 0x8000:  # far behind, as after a reset whose first frame was lost
            self._warn(f"{self.name}: the firmware has restarted")
            return 0
        if (self.lost + missed).bit_length() > self.lost.bit_length():
            self._warn(f"{self.name}: frames are being lost ({self.lost + missed:,} so far): counted as gaps")
        self.lost += missed
        return missed

    def _note_migration(self, payload: bytes) -> None:
        if payload != self._migration and len(payload) >= _MIGRATION.size:
            self._migration = payload
            self._warn(f"{self.name}: {_describe_migration(payload)}")

    def samples(self, selected: Sequence[ScaledColumn]) -> Iterator[Sample]:
        """Each report's age and selected values; a lost frame gives gaps. Raises BoardlifeError if the firmware
        changes.
        """
        for frame in self.frames:
            gaps = min(self._missed(frame), _MAX_GAPS) if frame else int(self._gap_due)
            for _ in range(gaps):
                if self.latest:
                    yield self.latest.age / self._ticks, [None] * len(selected)
            if frame and frame.kind == MIGRATION:
                self._note_migration(frame.payload)
            report = read_report(frame.payload, self.count) if frame and frame.kind == SAMPLE else None
            if report and not report.flags & CHECKING:
                self.latest, row = report, self._row(report)
                values = [None if (value := row[i]) is None else value * gain + offset for i, gain, offset in selected]
                yield report.age / self._ticks, values
