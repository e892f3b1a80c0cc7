"""What a monitor's saved words mean, written beside them for a report and for the bundle that comes next."""

from __future__ import annotations

import zlib

from edge.bundle import DAMAGE, Bundle, Timing
from edge.state.checkpoint import Json


def meaning(bundle: Bundle, timing: Timing) -> Json:
    checksum = zlib.crc32(repr([c[:4] for c in bundle.channels]).encode())
    for op in bundle.program:
        for values in (op.sources, *op.arrays):
            checksum = zlib.crc32(values, checksum)  # type: ignore[arg-type]
    first, names = bundle.channels[0], [output.name for output in bundle.outputs if output.role == DAMAGE]
    return {
        "kind": timing.kind,
        "channel": first.name,
        "gain": first.gain,
        "unit": timing.unit,
        "ticks": timing.ticks_per_unit,
        "index": [timing.start, timing.limit],
        "program": checksum,
        "laws": list(zip(names, bundle.wear.laws, bundle.wear.levels)) if bundle.wear else [],
        "max_error": bundle.max_error,
        "error": {
            name: text for name, text in bundle.info.items() if name in ("held-out error", "left-out MSE", "intervals")
        },
    }
