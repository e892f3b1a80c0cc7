"""Writes a bundle out as C, with the core and the firmware around it."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path

import firmware_bridge
from edge.bundle.fields import width_of
from edge.bundle.reader import ALARM_ROLES, DAMAGE, LINEAR, NOTICE, SILENT_SAMPLES, Bundle, Channel, load_bundle
from edge.ops.affine import Affine, Convolution, MaxPool
from edge.ops.alarms import CoolingAlarm, FrozenAlarm, ThrottlingAlarm
from edge.ops.base import Op
from edge.ops.cycles import CycleSampler, Total
from edge.ops.damage import Exposure, Rainflow
from edge.ops.filters import FilterBank, Median, RowWindow, WindowMean
from edge.ops.fixed_point import INT32_MAX
from edge.ops.functions import Maximum, Normalize, Product, Ratio
from edge.ops.recurrent import Gru, Lstm
from edge.ops.registers import FIRST_CHANNEL
from edge.ops.tables import KernelSum, Table
from edge.ops.trees import Trees
from export.deploy.firmware_slots import (
    TRIGGER_BYTES,
    c_tables,
    forecasts_itself,
    format1_bundle,
    register_count,
    slot_bytes,
)
from export.lower.tuned import is_tuned_layer
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.serial.frames import MAX_PAYLOAD, PROTOCOL
from firmware_bridge.units import SECONDS

# Flash on a Cortex-M4, at the most. An operator that is not listed is taken to be large, and to need the deep stack.
_CODE_BYTES, _FORECASTER_BYTES, _OWN_RAM = 11_600, 2_800, 356
_OPERATOR_BYTES = {
    Affine.code: 1020,
    FilterBank.code: 560,
    Ratio.code: 350,
    WindowMean.code: 900,
    Median.code: 430,
    RowWindow.code: 400,
    Convolution.code: 1450,
    MaxPool.code: 150,
    Normalize.code: 600,
    Product.code: 290,
    Table.code: 1380,
    KernelSum.code: 1450,
    Lstm.code: 2700,
    Gru.code: 2900,
    Trees.code: 1030,
    CycleSampler.code: 1560,
    Total.code: 360,
    Rainflow.code: 2300,
    Exposure.code: 900,
    Maximum.code: 110,
    CoolingAlarm.code: 1270,
    FrozenAlarm.code: 550,
    ThrottlingAlarm.code: 550,
}
_UNLISTED_OPERATOR_BYTES = 2500
_PLAIN_STACK, _DEEP_STACK = 672, 1376
_TUNED_KERNEL_BYTES, _TUNED_KERNEL_STACK = 1850, 1144
_LAYER_STACK = {Affine.code: 584, Convolution.code: 528, Lstm.code: 640, Gru.code: 1160}  # beyond the plain stack
_OP_BYTES, _ARRAY_BYTES, _MECHANISM_BYTES = 36, 8, 28
_PREVIOUS = "previous.blm"  # in the folder: the bundle whose slots of format 1 the firmware can read
_RETIRED = ("core/checks.c",)  # an earlier release wrote these, and they no longer compile
_MARK = "/* Written by `boardlife firmware`. */"


def decimals(channel: Channel) -> int:
    """A port gives a reading times ten to this power: thousandths, unless that is too coarse or too large."""
    low, high = channel.trained
    fine = math.ceil(math.log10(1e4 / ((high - low) or abs(high) or 1.0)))
    fits = math.floor(math.log10(INT32_MAX / 4 / (max(map(abs, channel.expected)) or 1.0)))
    return min(max(fine, 3), fits)


def _counts(values: tuple[float, float], channel: Channel) -> str:
    scaled = (min(max(value * 10.0 ** decimals(channel), -INT32_MAX), INT32_MAX) for value in values)
    return "{{{}, {}}}".format(*(inward(round(end, 3)) for inward, end in zip((math.ceil, math.floor), scaled)))


def _scaling(channel: Channel, name: str) -> str:
    power = decimals(channel)
    gain, bits, bias = 10 ** max(-power, 0), -channel.encoding, 10 ** max(power, 0)
    if channel.encoding == LINEAR:
        step = channel.gain / 10.0**power
        bits = min(30 - math.frexp(step)[1], 60 - math.frexp(abs(channel.offset * channel.gain) + 1)[1])
        gain = round(step * 2.0**bits)
        bias = round((0.5 - channel.offset * 10.0**power * gain / 2.0**bits) * 2.0**bits) if bits >= 0 else 1 << 63
    if abs(gain) > INT32_MAX or abs(bias) >= 1 << 61:
        raise BoardlifeError(
            f"{name}: the channel {channel.name} needs floats, at this scale: train it in another unit"
        )
    return f"{{{_counts(channel.possible, channel)}, {_counts(channel.clamp, channel)}, {gain}, {bits}, {bias}LL}}"


def _reported(bundle: Bundle) -> list[int]:
    return [o.register + i for o in bundle.outputs for i in range(1 + (o.role == DAMAGE))]


def _hello(bundle: Bundle, period_ms: int) -> bytes:
    spec, places = bundle.spec, _reported(bundle)
    described = {
        "protocol": PROTOCOL,
        "bundle": f"{bundle.checksum:08x}",
        "unit": spec.unit if spec else "s",
        "ticks": spec.ticks_per_unit if spec else 1000,
        "period_ms": period_ms,
        "monitor": bool(spec),
        "forecasts": forecasts_itself(bundle),
        "channels": [[c.name, c.unit, c.offset, c.gain] for c in bundle.channels],
        "outputs": [
            [o.name, o.unit, o.offset, o.scale, places.index(o.register)]
            for o in bundle.outputs
            if o.register >= FIRST_CHANNEL + len(bundle.channels) and o.role not in (NOTICE, *ALARM_ROLES)
        ],
        "values": len(places),
        "alarms": True,
    }
    return json.dumps(described, separators=(",", ":")).encode()


def _ram(op: Op) -> int:
    return 8 * op.state_size + 4 * register_count(op) + _OP_BYTES + _ARRAY_BYTES * len(op.arrays)


def _has_layers(bundle: Bundle) -> bool:
    return any(map(is_tuned_layer, bundle.program))


def _layer_stack(op: Op) -> int:
    """An affine operator keeps a block of sums on the stack only if the tuned kernel takes it."""
    return 0 if op.code == Affine.code and not is_tuned_layer(op) else _LAYER_STACK.get(op.code, 0)


def _stack(bundle: Bundle) -> int:
    plain = {Affine.code, FilterBank.code, Ratio.code, WindowMean.code, Median.code}
    plain |= {CoolingAlarm.code, FrozenAlarm.code, ThrottlingAlarm.code}
    deep = forecasts_itself(bundle) or any(op.code not in plain for op in bundle.program)
    for_layers = max(map(_layer_stack, bundle.program), default=0) + _TUNED_KERNEL_STACK * _has_layers(bundle)
    return max(_DEEP_STACK * deep, _PLAIN_STACK + for_layers) + 8 * (len(bundle.channels) // 2)


def needs(bundle: Bundle) -> tuple[dict[str, int], dict[str, int]]:
    """Bytes of RAM and of flash on a 32-bit target, by part."""
    count = len(bundle.channels)
    ram = {"stack": _stack(bundle), "firmware": _OWN_RAM, "channels": 16 * count}
    ram["history"] = TRIGGER_BYTES * forecasts_itself(bundle)
    code = _CODE_BYTES + _FORECASTER_BYTES * forecasts_itself(bundle) + _TUNED_KERNEL_BYTES * _has_layers(bundle)
    code += sum(_OPERATOR_BYTES.get(own, _UNLISTED_OPERATOR_BYTES) for own in {op.code for op in bundle.program})
    flash = {"code": code, "library": 4 * len(bundle.library.times) if bundle.library else 0}
    for op in bundle.program:
        name = op.name
        ram[name] = ram.get(name, 0) + _ram(op)
        flash[name] = flash.get(name, 0) + sum(len(a) * width_of(a) for a in (op.sources, *op.arrays))
    flash["descriptions"] = bundle.size + code - sum(flash.values()) + len(_hello(bundle, 1)) + 40 * count
    flash["descriptions"] += 2 * _MECHANISM_BYTES * len(bundle.wear.laws if bundle.wear else ())
    return ram, flash


def _comment(text: str) -> str:
    """A user's text, which must not end a C comment."""
    return "".join(c if c.isalnum() or c in " _-+.,()%°µ" else "_" for c in text)


def _array(declaration: str, items: list[str], each: int) -> str:
    rows = "".join(f"    {', '.join(items[i : i + each])},\n" for i in range(0, len(items), each))
    return f"const {declaration} = {{\n{rows}}};\n"


def _fitting(bundle: Bundle) -> list[str]:
    """The lines of bundle.h that fit the core to the bundle. core/operators.h describes them."""
    opcodes = sum({1 << op.code for op in bundle.program})
    lines = [
        f"#define BL_OPERATORS {opcodes:#x}ULL /* a bit for each opcode: the core leaves out the others */",
        f"#define BL_LAYERS {int(_has_layers(bundle))} /* whether it has the kernel for a network's layers */",
    ]
    if forests := [op for op in bundle.program if isinstance(op, Trees)]:
        largest = max(forests, key=lambda op: len(op.features))
        fields = (f"    const int{8 * width_of(own)}_t *{name};" for name, own in zip(Trees.layout, largest.arrays))
        lines += "#define BL_TYPED_TREES", "typedef struct {", *fields, "} bl_typed_trees;"
    return lines


def _sources(
    bundle: Bundle, name: str, period_s: float | None, previous: Bundle | None, discard: bool
) -> dict[str, str]:
    spec, count, ops = bundle.spec, len(bundle.channels), bundle.program
    per_s = 1000.0 if not spec else spec.ticks_per_unit / SECONDS[spec.unit] if spec.unit in SECONDS else 0.0
    period_ms = round(1000 * (period_s or (spec.period / per_s if spec and per_s else 1.0)))
    period_ms = period_ms if period_s else min(max(period_ms, 1), 86_400_000)
    # Where age is not time, as in cycles, each sample adds the step that it was trained on.
    ticks = period_ms * per_s / 1000 if per_s or not spec else spec.period
    hello, words = _hello(bundle, period_ms), sum(op.state_size for op in ops)
    if len(hello) > MAX_PAYLOAD:
        raise BoardlifeError(f"{name}: its {count} channels' names do not fit a frame: use fewer, or shorter ones")
    registers, triggered = FIRST_CHANNEL + count + sum(map(register_count, ops)), int(forecasts_itself(bundle))
    defines = {
        "BYTES": bundle.size,
        "CHECKSUM": f"0x{bundle.checksum:08x}u",
        "CHANNELS": count,
        "OUTPUTS": len(_reported(bundle)),
        "FORECASTS": triggered,
        "PATIENCE": f"{spec.patience if spec else SILENT_SAMPLES}LL",
        "WANDER": bundle.wander.reach if bundle.wander else 0,
        "PERIOD_MS": f"{period_ms}u",
        "TICKS": f"{math.floor(ticks)}LL /* of age in a period, with a fraction of 2^32 */",
        "TICK_FRACTION": f"{math.floor(ticks % 1 * 2**32)}u",
        "MEMORY": f"BL_MEMORY{count, words, registers, len(ops), sum(len(op.arrays) for op in ops), triggered}",
        "SLOT_BYTES": f"{slot_bytes(bundle, previous)}u",
        "DISCARD_STATE": int(discard),
        "STACK_BYTES": _stack(bundle),
    }
    arrays = {
        f"uint64_t bundle_data[{-(-bundle.size // 8)}]": (
            [f"0x{int.from_bytes(bundle.data[i : i + 8], 'little'):016x}" for i in range(0, bundle.size, 8)],
            5,
        ),
        f"uint8_t bundle_hello[{len(hello) + 1}]": ([*map(str, hello), "0"], 20),
        "int32_t bundle_trained[BUNDLE_CHANNELS][2]": ([_counts(c.trained, c) for c in bundle.channels], 1),
        "uint16_t bundle_outputs[BUNDLE_OUTPUTS + 1]": ([*map(str, _reported(bundle)), "0"], 20),
    }
    channels = "".join(
        f" *   {i}: {_comment(c.name)}, in units of 1e{-decimals(c)} {_comment(c.unit)}\n"
        for i, c in enumerate(bundle.channels)
    )
    header = [
        _MARK,
        f"/* The channels that port_read is asked for:\n{channels} */",
        "#ifndef BUNDLE_H\n#define BUNDLE_H\n",
    ]
    header += ["#include <stdint.h>\n", *(f"#define BUNDLE_{key} {value}" for key, value in defines.items()), ""]
    header += [*_fitting(bundle), ""]
    header += ['#ifdef __cplusplus\nextern "C" {\n#endif', *(f"extern const {declaration};" for declaration in arrays)]
    header += ["#ifdef __cplusplus\n}\n#endif", "\n#endif\n"]
    scalings = _array(
        "firmware_scaling bundle_scalings[BUNDLE_CHANNELS]", [_scaling(c, name) for c in bundle.channels], 1
    )
    body = [
        _MARK,
        '#include "firmware.h"\n',
        scalings,
        c_tables(bundle, previous),
        *(_array(key, *own) for key, own in arrays.items()),
    ]
    return {"bundle.h": "\n".join(header), "bundle.c": "\n".join(body)}


def _previous_in(folder: Path) -> Bundle | None:
    """The bundle of the folder's last firmware that wrote slots of format 1. It is set aside before bundle.c goes."""
    source, kept = folder / "bundle.c", folder / _PREVIOUS
    if source.is_file() and (data := format1_bundle(source.read_text(errors="replace"))):
        kept.write_bytes(data)
    return load_bundle(str(kept)) if kept.is_file() else None


def write_firmware(
    bundle: Bundle,
    name: str,
    folder: str,
    period_s: float | None,
    previous: Bundle | None = None,
    discard: bool = False,
) -> None:
    """Into a new folder, or one written before, whose example files may have been edited and are left as they are.

    `previous` is the bundle that boards with slots of format 1 run; the folder remembers it. With `discard` the
    firmware saves over a state that it cannot take over.
    """
    if bundle.acceleration:
        raise BoardlifeError(f"{name}: a firmware cannot count age by stress: send its readings to `run --serial`")
    target, package = Path(folder), Path(firmware_bridge.__file__).parent
    ours = (target / "bundle.h").is_file() and (target / "bundle.h").read_bytes().startswith(_MARK.encode())
    if target.exists() and not ours and os.listdir(target):
        raise BoardlifeError(f"{folder}: it holds other files: name a new or empty folder")
    previous = previous or _previous_in(target)
    files = {key: text.encode() for key, text in _sources(bundle, name, period_s, previous, discard).items()}
    if previous:
        files[_PREVIOUS] = bytes(previous.data)
    # In one folder, so that a user's Makefile finds every source as core/*.c.
    files |= {f"core/{path.name}": path.read_bytes() for path in (package / "core").rglob("*.[ch]")}
    files |= {path.name: path.read_bytes() for path in (package / "firmware").iterdir() if path.is_file()}
    (target / "core").mkdir(parents=True, exist_ok=True)
    for key in _RETIRED:
        (target / key).unlink(missing_ok=True)
    for key, data in files.items():
        if key not in ("main.c", "port_mps2.c", "mps2.ld", "Makefile") or not (target / key).exists():
            (target / key).write_bytes(data)
