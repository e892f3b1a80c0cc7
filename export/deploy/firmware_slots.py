"""What a firmware must know of its saved state, and of an earlier firmware's, to take that over."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Sequence

from edge.bundle.reader import DAMAGE, DELAMINATION, Bundle
from edge.forecast.forecaster import forecast_method
from edge.forecast.history import POINTS
from edge.ops.base import Op
from edge.ops.damage import Rainflow
from edge.ops.filters import FilterBank
from edge.ops.fixed_point import LOG_BITS
from edge.ops.recurrent import Recurrent
from edge.ops.registers import FIRST_CHANNEL
from edge.state.metadata import fingerprint
from firmware_bridge.units import SECONDS

TRIGGER_BYTES = 8 * (11 + 2 * POINTS)
_STATE_VERSION = 1  # rises when the core lays the same program's state out in another way
_CLOCK_WORDS, _SILENCE_BYTES = 5, 16
_HEAD_BYTES, _DAMAGE_BYTES, _FORECAST_BYTES, _FORMAT1_HEAD_BYTES = 64, 24, 40, 8
_MANTISSA_BITS = 31


def forecasts_itself(bundle: Bundle) -> bool:
    """Whether the target forecasts. Every method but similarity needs floats, and so the host."""
    return bool(bundle.spec) and forecast_method(bundle) == "similarity"


def register_count(op: Op) -> int:
    """The registers that an operator takes in the core, with its scratch ones."""
    if isinstance(op, Recurrent):
        return op.results + op.width + 4 * op.units
    return op.results + (op.code == FilterBank.code) * (op.results + 1)


def _kept(bundle: Bundle) -> int:
    count, ops = len(bundle.channels), bundle.program
    registers = FIRST_CHANNEL + count + sum(map(register_count, ops))
    words = _CLOCK_WORDS + count + sum(op.state_size for op in ops) + (registers + 1) // 2
    return 8 * words + _SILENCE_BYTES + forecasts_itself(bundle) * TRIGGER_BYTES


def slot_bytes(bundle: Bundle, previous: Bundle | None) -> int:
    """The size of a slot. It is no less than the previous firmware's, so that both of its slots can be read."""
    own = _HEAD_BYTES + _DAMAGE_BYTES * len(_mechanisms(bundle)) + _FORECAST_BYTES + _kept(bundle)
    return max(own, _FORMAT1_HEAD_BYTES + _FORECAST_BYTES + _kept(previous) if previous else 0)


def _scale(value: float, exponent: int = 0) -> str:
    fraction, own = math.frexp(value)
    return f"{{{round(fraction * 2**_MANTISSA_BITS)}u, {exponent + own - _MANTISSA_BITS}}}"


def _id(*values: object) -> str:
    return f"0x{zlib.crc32(ascii(values).encode()):08x}u"


def _mechanisms(bundle: Bundle) -> list[str]:
    """Each one's law, the words of the state that hold its sum, and the register that shows it."""
    if not bundle.wear:
        return []
    words: dict[int, tuple[int, int]] = {}
    register, word = FIRST_CHANNEL + len(bundle.channels), _CLOCK_WORDS + len(bundle.channels)
    for op in bundle.program:
        end = word + op.state_size
        for i in range(op.results):
            words[register + i] = (end - 2, end - 1) if isinstance(op, Rainflow) else (word + i, word + i)
        register, word = register + op.results, end
    rows, outputs = [], (output for output in bundle.outputs if output.role == DAMAGE)
    for output, law, level in zip(outputs, bundle.wear.laws, bundle.wear.levels):
        whole, fraction = divmod(-level / (1 << LOG_BITS), 1)
        first, last = words[output.register]
        law_fields = f"{_id(output.name, law)}, 0, {_scale(2**fraction, int(whole))}"
        rows.append(f"{{{{{law_fields}}}, {first}, {last}, {output.register}}}")
    return rows


def _layout(bundle: Bundle, kept: int) -> str:
    spec = bundle.spec
    unit, ticks = (spec.unit, spec.ticks_per_unit) if spec else ("s", 1000.0)
    program = _id(_STATE_VERSION, fingerprint(bundle), _kept(bundle), unit, ticks, spec and spec.hi)
    age = f"{_id('s' if unit in SECONDS else unit)}, {kept}, {_scale(SECONDS.get(unit, 1.0) / ticks)}"
    has_baseline = int(bool(spec and spec.kind == DELAMINATION))
    return f"{{0x{bundle.checksum:08x}u, {program}, {age}, {len(_mechanisms(bundle))}, {has_baseline}}}"


def c_tables(bundle: Bundle, previous: Bundle | None) -> str:
    """The definitions of `bundle_layout`, `bundle_mechanisms` and `bundle_format1`, which firmware.h declares."""

    def table(declaration: str, rows: Sequence[str]) -> str:
        return f"const {declaration}[] = {{\n" + "".join(f"    {row},\n" for row in rows) + "};\n"

    mechanisms: list[str] = []
    format1 = []
    for own in (bundle, previous) if previous else (bundle,):
        format1 += [f"{{{_layout(own, _kept(own) - less)}, {len(mechanisms)}}}" for less in (0, _SILENCE_BYTES)]
        mechanisms += _mechanisms(own)
    return "\n".join(
        [
            f"const firmware_layout bundle_layout = {_layout(bundle, _kept(bundle))};\n",
            table("firmware_mechanism bundle_mechanisms", [*mechanisms, "{.shown = 0}"]),
            table("firmware_format1 bundle_format1", [*format1, "{.first_mechanism = 0}"]),
        ]
    )


def format1_bundle(source: str) -> bytes:
    """The bundle in a bundle.c whose firmware writes slots of format 1; empty for any other text."""
    array = re.search(r"bundle_data\[\d+\] = \{([^}]*)\}", source)
    if not array or "bundle_layout" in source:
        return b""
    data = b"".join(int(word, 16).to_bytes(8, "little") for word in re.findall(r"0x[0-9a-f]{16}", array[1]))
    return data[: int.from_bytes(data[8:12], "little")]
