"""Writes a bundle, as `reader` reads it."""

from __future__ import annotations

from edge.bundle.fields import Packer
from edge.bundle.program import SOURCE_BYTES
from edge.bundle.reader import ENTRY, FORECAST_TABLES, HEADER, MAGIC, Bundle
from edge.bundle.stress import write_acceleration
from firmware_bridge.compat.compression import crc32


def _sections(bundle: Bundle) -> dict[bytes, Packer]:
    sections: dict[bytes, Packer] = {}

    def section(tag: bytes) -> Packer:
        return sections.setdefault(tag, Packer())

    out = section(b"INFO")
    out.u32(len(bundle.info))
    out.text(*(text for pair in bundle.info.items() for text in pair))
    out = section(b"CHAN")
    out.u32(len(bundle.channels))
    for c in bundle.channels:
        out.text(c.name, c.unit)
        out.f64(c.offset, c.gain, *c.trained, *c.expected, *c.clamp, *c.possible)
        out.i64(c.hold)
        out.u32(c.encoding)
    out = section(b"PROG")
    out.u32(len(bundle.program))
    for op in bundle.program:
        out.u32(op.code, op.results)
        out.ints(op.sources, SOURCE_BYTES)
        for values, allowed in zip(op.arrays, op.allowed_item_bytes()):
            out.ints(values, allowed[0] if len(allowed) == 1 else 0)
    out = section(b"OUTS")
    out.f64(bundle.max_error)
    out.u32(len(bundle.outputs))
    for output in bundle.outputs:
        out.text(output.name, output.unit)
        out.u32(output.register, output.role)
        out.f64(output.offset, output.scale)
    section(b"TEST").ints(bundle.self_test_inputs)
    section(b"TEST").ints(bundle.self_test_outputs)
    if t := bundle.spec:
        out = section(b"TIME")
        out.text(t.unit, t.column)
        out.f64(t.ticks_per_unit)
        out.i64(t.period, t.hole, t.warm_up)
        out.u32(t.step, t.hi, t.coverage)
        out.f64(t.level, t.z)
        out.text(t.kind)
        out.f64(t.start, t.limit)
        if bundle.rul_table:
            out.text("RULT")
            for field in bundle.rul_table:
                if isinstance(field, int):
                    out.u32(field)
                else:
                    out.ints(field)
        if bundle.acceleration:
            out.text("STRS")
            write_acceleration(out, bundle.acceleration)
    for tag, (name, _) in FORECAST_TABLES.items():
        for field in getattr(bundle, name) or ():
            (section(tag).u32 if isinstance(field, int) else section(tag).ints)(field)
    if origin := bundle.origin:
        out = section(b"ONNX")
        out.u32(origin.checksum, origin.first, origin.length)
        for scaled_registers in (origin.inputs, [origin.result], origin.states):
            out.u32(len(scaled_registers))
            for scaled in scaled_registers:
                out.u32(scaled.register)
                out.f64(scaled.offset, scaled.scale)
    return sections


def serialise(bundle: Bundle) -> bytes:
    """The bundle's bytes, exactly as given."""
    sections = _sections(bundle)
    start, directory, body = HEADER.size + ENTRY.size * len(sections), b"", b""
    for tag, packer in sections.items():
        body += bytes(-(start + len(body)) % 8)
        directory += ENTRY.pack(tag, start + len(body), len(packer.data))
        body += packer.data
    body += bytes(-(start + len(body)) % 4)
    data = (
        HEADER.pack(MAGIC, bundle.version, len(sections), start + len(body) + 4, bundle.state_bytes) + directory + body
    )
    return data + crc32(data).to_bytes(4, "little")
