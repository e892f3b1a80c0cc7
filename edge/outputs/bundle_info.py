"""A bundle's contents, for programs and for people."""

from __future__ import annotations

from collections import Counter

from edge.bundle.reader import FLASH, WATCHED, Bundle, Channel
from edge.events import Event
from edge.forecast.forecaster import forecast_method
from firmware_bridge.units import format_age


def _channels(bundle: Bundle, watched: bool = False) -> list[Channel]:
    """Those that a source must have, or those that only alarms read. A model may take one reading in two encodings."""
    return list({c.name: c for c in bundle.channels if (c.hold == WATCHED) == watched}.values())


def _watched(bundle: Bundle) -> list[str]:
    """The readings that a source may lack: those of alarms, and the stresses."""
    stresses = bundle.acceleration.stresses if bundle.acceleration else ()
    return [channel.name for channel in _channels(bundle, watched=True)] + [stress.name for stress in stresses]


def _forecasters(bundle: Bundle) -> list[str]:
    if not bundle.spec:
        return []
    if bundle.spec.kind == FLASH:
        return ["steps, erases or endurance"]
    if bundle.rul_table:
        return ["model"]
    return ["rate" if bundle.wear else forecast_method(bundle), *(["prior"] if bundle.prior else [])]


def _program(bundle: Bundle) -> str:
    counts = Counter(op.name for op in bundle.program)
    return ", ".join(name if count == 1 else f"{count} {name}" for name, count in counts.items()) or "scaling alone"


def bundle_event(bundle: Bundle, path: str) -> Event:
    """What `inspect --json` prints."""
    return {
        "event": "bundle",
        "path": path,
        "format": bundle.version,
        "checksum": f"{bundle.checksum:08x}",
        "bytes": bundle.size,
        "state_bytes": bundle.state_bytes,
        "max_error": bundle.max_error,
        "unit": bundle.spec.unit if bundle.spec else None,
        "channels": [
            {"name": c.name, "unit": c.unit, "low": c.trained[0], "high": c.trained[1]} for c in _channels(bundle)
        ],
        "watched": _watched(bundle),
        "forecasters": _forecasters(bundle),
        "notes": bundle.info,
    }


def describe_bundle(bundle: Bundle, path: str) -> str:
    """What `inspect` prints."""
    rows = list(bundle.info.items())
    for i, c in enumerate(_channels(bundle)):
        rows.append(("" if i else "channels", f"{c.name}: {c.trained[0]:g} to {c.trained[1]:g} {c.unit}".rstrip()))
    if watched := _watched(bundle):
        rows.append(("also watched", f"{', '.join(watched)}, where the source has it"))
    rows.append(("program", _program(bundle)))
    against = (
        "against its laws, as a share of the damage" if bundle.wear else "against ONNX Runtime, in the output's unit"
    )
    if bundle.max_error or bundle.origin:  # a flash monitor, or one learned on a board, was held against no model
        rows.append(("fixed-point error", f"{bundle.max_error:.2g} measured {against}"))
    if spec := bundle.spec:
        period, warm_up = (
            format_age(t / spec.ticks_per_unit, spec.unit or spec.column) for t in (spec.period, spec.warm_up)
        )
        rows.append(("sampling", f"every {period}" + (f", after a warm-up of {warm_up}" if spec.warm_up > 1 else "")))
        rows.append(("forecaster", ", with a ".join(_forecasters(bundle))))
    width = max(len(name) for name, _ in rows) + 2
    title = f"{path}: {bundle.size:,} bytes, with {bundle.state_bytes:,} bytes of state"
    return "\n".join([title, *(f"  {name:<{width}}{text}" for name, text in rows)])
