"""Turns what a `Builder` holds into a bundle, without the operators and twin channels that nothing reads."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle import Bundle, Origin, Output, Timing, Wire
from edge.program import FIRST_CHANNEL
from export.lower.builder import Builder


def assemble(
    builder: Builder, info: dict[str, str], outputs: Sequence[Output], origin: Origin, timing: Timing | None = None
) -> Bundle:
    channels = builder.all_channels
    needed = {wire.register for wire in origin.inputs if wire.register >= FIRST_CHANNEL + len(channels)}
    needed |= {output.register for output in outputs} | ({timing.hi, timing.coverage} if timing else set())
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
    wires = [
        wire if c.encoding else wire._replace(scale=wire.scale or 1.0)
        for c, wire in zip(channels, builder.channels.wires)
    ]
    best = {channels[i].name: wires[i] for i in live}  # a constant's register is 0, so any scale serves

    def move(wire: Wire) -> Wire:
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
        timing._replace(hi=moved[timing.hi], coverage=moved[timing.coverage]) if timing else None,
        origin=Origin(
            origin.checksum,
            first,
            after - first,
            tuple(map(move, inputs)),
            move(origin.result),
            tuple(map(move, origin.states)),
        ),
    )
