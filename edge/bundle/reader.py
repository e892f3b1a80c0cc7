"""Reads and checks a bundle. docs/format.md specifies the bytes."""

from __future__ import annotations

import struct
from collections.abc import Callable

from edge.bundle import packed, tables
from edge.bundle.fields import Fields
from edge.bundle.program import read_program
from edge.errors import FormatError, require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, MAX_TICKS, ONE, Ints, within
from edge.ops.registers import FIRST_CHANNEL
from firmware_bridge.compat.compression import crc32
from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.typed import TYPE_CHECKING, Any, NamedTuple
from firmware_bridge.units import SECONDS

if TYPE_CHECKING:
    from edge.bundle.stress import Acceleration

MAGIC, VERSION = b"BLIF", 2
HEADER, ENTRY = struct.Struct("<4sHHII"), struct.Struct("<4sII")
MAX_BYTES = 64 << 20
MAX_CHANNELS = 1024
SILENT_SAMPLES = 5
# How a reading becomes a register. The last two keep the exact order of float32, which trees compare in.
LINEAR, ORDER_NEAREST, ORDER_UP = range(3)
OPTIONAL = -1  # in place of a hold: the program is told of a gap, and the sample still counts
WATCHED = -2  # likewise, for a channel that only an alarm reads: it is no gap, and a source may lack it altogether
# An output is for the trace alone; for the status too; says that a sensor has failed; counts what its name warns of;
# is a mechanism's damage, with the rest in the next register; or is an alarm. A frozen reading is a failed sensor.
TRACE, STATUS, FAULT, NOTICE, DAMAGE, COOLING_ALARM, THROTTLING_ALARM = range(7)
ALARM_ROLES = COOLING_ALARM, THROTTLING_ALARM
THERMAL, DIRECT, MODEL, DELAMINATION, WEAR = "thermal", "direct", "model", "delamination", "wear"  # kinds of index
FILLED = "filled"  # the output of a sequence model that is ONE once its window of rows is full
MODEL_OUTPUT = "model output"  # the note that names the one value of its ONNX model that was converted
UNIT_COLUMN = "unit column"  # the note that names the column that kept its units apart
RUL = "rul"  # a kind whose model estimates remaining life itself
FLASH = "flash"  # a kind whose index the board works out in Python, from these channels
FLASH_CHANNELS = "flash_wear emmc_wear emmc_pre_eol emmc_written card_written flash_boot ubi_erases ubi_reserve_used"
_REQUIRED = {b"INFO", b"CHAN", b"PROG", b"OUTS", b"TEST"}
# By tag: the bundle's field, and its reader. Each is a tuple of u32 fields and then of arrays.
FORECAST_TABLES: dict[bytes, tuple[str, Callable[[Fields], Any]]] = {
    b"LIBR": ("library", tables.read_library),
    b"CALI": ("calibration", tables.read_calibration),
    b"NARN": ("network", tables.read_network),
    b"BLND": ("blend", tables.read_blend),
    b"WEAR": ("wear", tables.read_wear),
    b"PRIO": ("prior", tables.read_prior),
    b"WNDR": ("wander", tables.read_wander),
}
# Likewise, the sections that lie within TIME, each after its tag. The core stops reading before them.
TIME_TABLES: dict[str, tuple[str, Callable[[Fields], Any]]] = {
    "STRS": ("acceleration", tables.read_acceleration),
    "RULT": ("rul_table", tables.read_rul_table),
}


class Channel(NamedTuple):
    """One input: its scale, and the ranges that its readings are held against."""

    name: str
    unit: str
    offset: float  # register = (reading − offset) × gain
    gain: float  # 0 unless the encoding is linear
    trained: tuple[float, float]
    expected: tuple[float, float]  # beyond this a reading raises a warning
    clamp: tuple[float, float]  # beyond this it saturates
    possible: tuple[float, float]  # beyond this it is a gap
    hold: int  # ticks for which the last reading may stand in for a missing one
    encoding: int = LINEAR


class Output(NamedTuple):
    """A register that is shown, by its role."""

    name: str
    unit: str
    register: int
    role: int
    offset: float  # value = offset + register × scale
    scale: float


class MonitorSpec(NamedTuple):
    """What makes a model a monitor."""

    unit: str  # of age
    column: str  # the time column that it was trained on
    ticks_per_unit: float
    period: int  # usual ticks between samples
    hole: int  # a shorter pause is never time switched off
    warm_up: int
    step: int
    hi: int  # the register of the health index
    coverage: int  # the register of its window's fill; 0 where it has no window
    level: float  # of the intervals
    z: float  # the normal deviate of that level
    # What the index means, so that another bundle can take over its history: a quantity, and that at 0 and at 1.
    kind: str = ""
    start: float = 0.0
    limit: float = 1.0

    @property
    def patience(self) -> int:
        """The ticks with no usable sample that raise the sensor alarm: five samples, and five minutes."""
        return min(SILENT_SAMPLES * max(self.period, self.hole * (self.unit in SECONDS)), MAX_TICKS)


class ScaledRegister(NamedTuple):
    """A register as a real value: offset + register × scale, or with no scale the float32 that it orders."""

    register: int
    offset: float
    scale: float


class OnnxMapping(NamedTuple):
    """The operators that were lowered from the ONNX file, for an engine that runs that file instead."""

    checksum: int  # of the file
    first: int
    length: int
    inputs: tuple[ScaledRegister, ...]
    result: ScaledRegister
    states: tuple[ScaledRegister, ...]  # the stages of its filter bank


class Bundle(NamedTuple):
    """A model or a monitor, as a .blm file holds it."""

    info: dict[str, str]
    channels: tuple[Channel, ...]
    program: tuple[Op, ...]
    registers: int
    outputs: tuple[Output, ...]
    max_error: float
    spec: MonitorSpec | None = None
    origin: OnnxMapping | None = None
    self_test_inputs: Ints = ()  # the self-test: rows of the first registers,
    self_test_outputs: Ints = ()  # and the CRC-32 of all registers after each row
    library: tables.Library | None = None
    calibration: tables.Calibration | None = None
    network: tables.Network | None = None
    blend: tables.Blend | None = None
    wear: tables.Wear | None = None
    prior: tables.Prior | None = None
    wander: tables.Wander | None = None
    rul_table: tables.RulTable | None = None
    acceleration: Acceleration | None = None
    version: int = VERSION  # of the format
    state_bytes: int = 0
    size: int = 0
    checksum: int = 0
    data: bytes = b""  # the file, which the native engine reads for itself


def _channel(fields: Fields) -> Channel:
    name, unit, offset, gain = fields.text(), fields.text(), fields.f64(), fields.f64()
    trained, expected, clamp, possible = ((fields.f64(), fields.f64()) for _ in range(4))
    channel = Channel(name, unit, offset, gain, trained, expected, clamp, possible, fields.i64(), fields.u32())
    ends = [possible[0], clamp[0], expected[0], expected[1], clamp[1], possible[1]]
    require(ends == sorted(ends), "a channel's ranges do not nest")
    require(all(abs((end - offset) * gain) < INT32_MAX for end in clamp), "a channel's scale overflows")
    require(channel.encoding <= ORDER_UP and max(map(abs, clamp)) < 3e38, "a channel's encoding")
    require(channel.encoding == LINEAR or gain == 0, "a channel's gain")
    require(name and WATCHED <= channel.hold <= MAX_TICKS, "a channel's name or hold")
    return channel


def _output(fields: Fields, registers: int) -> Output:
    output = Output(fields.text(), fields.text(), fields.u32(), fields.u32(), fields.f64(), fields.f64())
    require(output.register + (output.role == DAMAGE) < registers, "an output's register")
    require(output.role <= THROTTLING_ALARM, "an output's role")
    require(abs(output.offset) < 1e200 and 1e-200 < abs(output.scale) < 1e200, "an output's scale")
    return output


def _spec(fields: Fields, registers: int) -> MonitorSpec:
    f = fields
    t = MonitorSpec(f.text(), f.text(), f.f64(), f.i64(), f.i64(), f.i64(), f.u32(), f.u32(), f.u32(), f.f64(), f.f64())
    t = t._replace(kind=f.text(), start=f.f64(), limit=f.f64())
    require(t.start != t.limit, "the index's limit")
    require(1e-30 < t.ticks_per_unit < 1e30 and 0 < t.period <= INT32_MAX, "the tick or the period")
    require(within((t.hole, t.warm_up), 0, MAX_TICKS) and 0 < t.step <= ONE, "the warm-up or the step")
    require(t.hi < registers and t.coverage < registers, "the index's register")
    require(0 < t.level < 1 and 0 < t.z < 10, "the interval's level")
    return t


def _time_tables(fields: Fields | None) -> dict[str, Any]:
    found = {}
    while fields and not fields.is_read:
        tag = fields.text()
        require(tag in TIME_TABLES and TIME_TABLES[tag][0] not in found, "a section is unknown to this release")
        name, read = TIME_TABLES[tag]
        found[name] = read(fields)
    return found


def _origin(fields: Fields, program: tuple[Op, ...], registers: int) -> OnnxMapping:
    def scaled_registers() -> tuple[ScaledRegister, ...]:
        return tuple(ScaledRegister(fields.u32(), fields.f64(), fields.f64()) for _ in range(fields.u32()))

    checksum, first, count = fields.u32(), fields.u32(), fields.u32()
    inputs, results, states = scaled_registers(), scaled_registers(), scaled_registers()
    require(len(results) == 1 and first + count <= len(program), "the ONNX model's place")
    require(all(scaled.register < registers for scaled in inputs + results + states), "the ONNX model's registers")
    require(all(scaled.scale for scaled in results + states), "the ONNX model's scales")
    require(len(states) == sum(op.state_size for op in program[first : first + count]), "the ONNX model's state")
    return OnnxMapping(checksum, first, count, inputs, results[0], states)


def _sections(data: bytes, count: int) -> dict[bytes, Fields]:
    sections, end = {}, HEADER.size + count * ENTRY.size
    require(end <= len(data) - 4, "the directory lies beyond the file")
    for tag, start, size in ENTRY.iter_unpack(data[HEADER.size : end]):
        require(tag in {*_REQUIRED, b"TIME", b"ONNX", *FORECAST_TABLES}, "a section is unknown to this release")
        require(tag not in sections and start % 8 == 0 and end <= start <= len(data) - 4 - size, "a section's place")
        sections[tag], end = Fields(data[start : start + size]), start + size
    require(sections.keys() >= _REQUIRED, "a section is missing")
    return sections


def _contents(sections: dict[bytes, Fields]) -> Bundle:
    fields = sections[b"INFO"]
    info = {fields.text(): fields.text() for _ in range(fields.u32())}
    fields = sections[b"CHAN"]
    channels = tuple(_channel(fields) for _ in range(fields.u32()))
    require(0 < len(channels) <= MAX_CHANNELS, "the number of channels")
    program, registers = read_program(sections[b"PROG"], len(channels))
    fields = sections[b"OUTS"]
    max_error = fields.f64()
    outputs = tuple(_output(fields, registers) for _ in range(fields.u32()))
    self_test_inputs, self_test_outputs = sections[b"TEST"].ints(), sections[b"TEST"].ints()
    width = FIRST_CHANNEL + len(channels)
    require(
        0 < len(self_test_outputs) <= 256 and len(self_test_inputs) == len(self_test_outputs) * width,
        "known-answer sizes",
    )
    require(within(self_test_inputs, INT32_MIN, INT32_MAX), "a known-answer value")
    require(all(within(self_test_inputs[i::width], 0, INT32_MAX) for i in range(FIRST_CHANNEL)), "a known-answer time")
    bundle = Bundle(
        info, channels, program, registers, outputs, max_error,
        _spec(sections[b"TIME"], registers) if b"TIME" in sections else None,
        _origin(sections[b"ONNX"], program, registers) if b"ONNX" in sections else None,
        self_test_inputs, self_test_outputs,
        **{name: read(sections[tag]) for tag, (name, read) in FORECAST_TABLES.items() if tag in sections},
        **_time_tables(sections.get(b"TIME")),
    )  # fmt: skip
    require(bundle.calibration if bundle.library else not bundle.blend, "a forecaster's section is missing")
    mechanisms = sum(output.role == DAMAGE for output in outputs)
    require(mechanisms == (len(bundle.wear.parts) if bundle.wear else 0), "the mechanisms of wear")
    require(bool(bundle.rul_table) == bool(bundle.spec and bundle.spec.kind == RUL), "the estimate's section")
    require(not bundle.acceleration or (bundle.spec and bundle.spec.kind == DIRECT), "the kind under stress")
    if bundle.rul_table:
        require(bundle.rul_table.register in [output.register for output in outputs], "the estimate's register")
    if bundle.spec and bundle.spec.kind == FLASH:
        require([channel.name for channel in channels] == FLASH_CHANNELS.split(), "the channels of flash")
    for fields in sections.values():
        fields.end()
    return bundle


def parse_bundle(data: bytes, name: str) -> Bundle:
    """The checked bundle in these bytes. Raises BoardlifeError, which calls the file `name`."""
    cure = "copy or train it again"
    if not data.startswith(MAGIC[: len(data)]):
        raise BoardlifeError(f"{name}: not a bundle: give a .blm file, as `boardlife train` writes")
    if len(data) < HEADER.size + 4:
        raise BoardlifeError(f"{name}: the bundle is truncated, at {len(data)} bytes: {cure}")
    _, version, count, size, state_bytes = HEADER.unpack_from(data)
    checksum = int.from_bytes(data[-4:], "little")
    if crc32(data[:-4]) != checksum or size != len(data):
        cut = f"truncated, at {len(data):,} of {size:,} bytes"
        raise BoardlifeError(f"{name}: the bundle is {cut if len(data) < size else 'altered (bad checksum)'}: {cure}")
    if not 1 <= version <= VERSION:
        raise BoardlifeError(
            f"{name}: bundle format {version}, but this release reads up to {VERSION}: upgrade boardlife"
        )
    try:
        return _contents(_sections(data, count))._replace(
            version=version, state_bytes=state_bytes, size=size, checksum=checksum, data=data
        )
    except FormatError as error:
        raise BoardlifeError(f"{name}: invalid bundle ({error}): train it again, or upgrade boardlife") from None


def load_bundle(path: str) -> Bundle:
    """The checked bundle in this file. Raises BoardlifeError."""
    try:
        with open(path, "rb") as file:
            data = file.read(HEADER.size)
            while data.startswith(MAGIC) and len(data) <= MAX_BYTES and (more := file.read(max(4096, len(data)))):
                data += more
    except OSError as error:
        data = packed.read(path) if isinstance(error, FileNotFoundError) else b""
        if not data:
            raise file_error(path, "read the bundle", error) from None
    if len(data) > MAX_BYTES:
        raise BoardlifeError(f"{path}: larger than any bundle ({MAX_BYTES >> 20} MB): is it the right file?")
    return parse_bundle(data, path)
