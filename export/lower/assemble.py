"""Turns what a `Builder` holds into a bundle, without the operators and twin channels that nothing reads."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import Bundle, MonitorSpec, OnnxMapping, Output, ScaledRegister
from edge.ops.registers import FIRST_CHANNEL
from export.lower.builder import Builder


def assemble(
    builder: Builder,
    info: dict[str, str],
    outputs: Sequence[Output],
    origin: OnnxMapping,
    spec: MonitorSpec | None = None,
) -> Bundle:
    channels = builder.all_channels
    needed = {wire.register for wire in origin.inputs if wire.register >= FIRST_CHANNEL + len(channels)}
    needed |= {output.register for output in outputs} | ({spec.hi, spec.coverage} if spec else set())
    kept: list[int] = []
    written: list[int] = []
    end = builder.registers
    for index, op in reversed(list(enumerate(builder.ops))):
        results, end = range(end - op.results, end), end - op.results
        if needed.intersection(results):
            needed.update(op.sources)
            kept.insert(0, index)
            written[:0] = results
    # Each reading keeps the encodings that are read, or else its first. The ONNX engine takes the last of them.
    read = {channels[i].name for i in range(len(channels)) if FIRST_CHANNEL + i in needed}
    live = [i for i, c in enumerate(channels) if FIRST_CHANNEL + i in needed or (c.name not in read and not c.encoding)]
    moved = {old: new for new, old in enumerate([*range(FIRST_CHANNEL), *(FIRST_CHANNEL + i for i in live), *written])}
    scaled_registers = [
        wire if c.encoding else wire._replace(scale=wire.scale or 1.0)
        for c, wire in zip(channels, builder.channels.scaled_registers)
    ]
    best = {channels[i].name: scaled_registers[i] for i in live}  # a constant's register is 0, so any scale serves

    def move(wire: ScaledRegister) -> ScaledRegister:
        return wire._replace(register=moved[wire.register])

    inputs = (best[channels[w.register - FIRST_CHANNEL].name] if w.register < end else w for w in origin.inputs)
    first, after = (sum(index < place for index in kept) for place in (origin.first, origin.first + origin.length))
    return Bundle(
        info,
        tuple(channels[i] for i in live),
        tuple(builder.ops[i]._replace(sources=[moved[source] for source in builder.ops[i].sources]) for i in kept),
        len(moved),
        tuple(output._replace(register=moved[output.register]) for output in outputs),
        0.0,
        spec._replace(hi=moved[spec.hi], coverage=moved[spec.coverage]) if spec else None,
        origin=OnnxMapping(
            origin.checksum,
            first,
            after - first,
            tuple(map(move, inputs)),
            move(origin.result),
            tuple(map(move, origin.states)),
        ),
    )
