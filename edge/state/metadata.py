"""What a monitor's saved values mean, written beside them for a report and for the bundle that comes next."""

from __future__ import annotations

from edge.bundle.reader import DAMAGE, Bundle, MonitorSpec
from edge.state import format1
from edge.state.checkpoint import Json
from firmware_bridge.compat.compression import crc32


def fingerprint(bundle: Bundle) -> int:
    """A CRC-32 of the channels' scales and the whole program: where it is equal, the engine's state carries over."""
    checksum = crc32(repr([c[:4] for c in bundle.channels]).encode())
    for op in bundle.program:
        arrays = op.sources, *op.arrays
        checksum = crc32(repr([op.code, op.results, *map(len, arrays)]).encode(), checksum)
        for values in arrays:
            checksum = crc32(values, checksum)  # type: ignore[arg-type]
    return checksum


def same_program(metadata: Json, bundle: Bundle) -> bool:
    """Whether the state with this metadata was made by the bundle's program."""
    if "program" in metadata:
        return bool(metadata["program"] == fingerprint(bundle))
    return bool(metadata["format1_program"] == format1.fingerprint(bundle))


def describe(bundle: Bundle, spec: MonitorSpec) -> Json:
    """The metadata to save beside a monitor's sections."""
    first, names = bundle.channels[0], [output.name for output in bundle.outputs if output.role == DAMAGE]
    return {
        "kind": spec.kind,
        "channel": first.name,
        "gain": first.gain,
        "unit": spec.unit,
        "ticks": spec.ticks_per_unit,
        "index": [spec.start, spec.limit],
        "program": fingerprint(bundle),
        "laws": list(zip(names, bundle.wear.laws, bundle.wear.levels)) if bundle.wear else [],
        "max_error": bundle.max_error,
        "error": {
            name: text for name, text in bundle.info.items() if name in ("held-out error", "left-out MSE", "intervals")
        },
    }
