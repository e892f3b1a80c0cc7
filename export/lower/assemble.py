"""Turns what a `Builder` holds into a bundle, without the operators and twin channels that nothing reads.

A twin is a second channel for the same reading, encoded in the order of floats, for trees to compare.
"""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import LINEAR, Bundle, MonitorSpec, OnnxMapping, Output, ScaledRegister
from edge.ops.registers import FIRST_CHANNEL
from export.lower.builder import Builder


def _result_registers(builder: Builder) -> list[range]:
    """For each operator, the registers that it writes."""
    ranges, first = [], FIRST_CHANNEL + len(builder.all_channels)
    for op in builder.ops:
        ranges.append(range(first, first + op.results))
        first += op.results
    return ranges


def _live_operators(builder: Builder, wanted: set[int]) -> tuple[list[int], set[int]]:
    """Dead-code elimination: the operators that the wanted registers depend on, and every register that is read."""
    live, read = [], set(wanted)
    for index, results in reversed(list(enumerate(_result_registers(builder)))):
        if read.intersection(results):
            read.update(builder.ops[index].sources)
            live.append(index)
    return live[::-1], read


def registers_read(builder: Builder, wanted: set[int]) -> set[int]:
    """Every register that the wanted ones depend on."""
    return _live_operators(builder, wanted)[1]


def _live_channels(builder: Builder, read: set[int]) -> list[int]:
    """Each reading keeps the encodings that are read, or else its linear one."""
    channels = builder.all_channels
    used = {i for i in range(len(channels)) if FIRST_CHANNEL + i in read}
    names = {channels[i].name for i in used}
    return [i for i, c in enumerate(channels) if i in used or (c.name not in names and c.encoding == LINEAR)]


def _onnx_inputs(builder: Builder, origin: OnnxMapping, live_channels: list[int]) -> list[ScaledRegister]:
    """Where a model's input is a reading, the ONNX engine takes it from the last channel that is kept for it."""
    channels, by_name = builder.all_channels, {}
    for i in live_channels:
        scaled = builder.channels.scaled_registers[i]
        if channels[i].encoding == LINEAR and not scaled.scale:  # a constant: its register is 0, so any scale serves
            scaled = scaled._replace(scale=1.0)
        by_name[channels[i].name] = scaled
    first_result = FIRST_CHANNEL + len(channels)
    return [
        by_name[channels[scaled.register - FIRST_CHANNEL].name] if scaled.register < first_result else scaled
        for scaled in origin.inputs
    ]


def assemble(
    builder: Builder,
    info: dict[str, str],
    outputs: Sequence[Output],
    origin: OnnxMapping,
    spec: MonitorSpec | None = None,
) -> Bundle:
    """The bundle, with its registers numbered anew. It is ready for `seal`."""
    first_result = FIRST_CHANNEL + len(builder.all_channels)
    wanted = {output.register for output in outputs} | ({spec.hi, spec.coverage} if spec else set())
    wanted |= {scaled.register for scaled in origin.inputs if scaled.register >= first_result}
    ops, read = _live_operators(builder, wanted)
    channels, results = _live_channels(builder, read), _result_registers(builder)

    kept = [*range(FIRST_CHANNEL), *(FIRST_CHANNEL + i for i in channels), *(r for i in ops for r in results[i])]
    renumbered = {old: new for new, old in enumerate(kept)}

    def renumber(scaled: ScaledRegister) -> ScaledRegister:
        return scaled._replace(register=renumbered[scaled.register])

    return Bundle(
        info=info,
        channels=tuple(builder.all_channels[i] for i in channels),
        program=tuple(builder.ops[i].with_sources([renumbered[r] for r in builder.ops[i].sources]) for i in ops),
        registers=len(kept),
        outputs=tuple(output._replace(register=renumbered[output.register]) for output in outputs),
        max_error=0.0,
        spec=spec._replace(hi=renumbered[spec.hi], coverage=renumbered[spec.coverage]) if spec else None,
        origin=OnnxMapping(
            checksum=origin.checksum,
            first=sum(i < origin.first for i in ops),
            length=sum(origin.first <= i < origin.first + origin.length for i in ops),
            inputs=tuple(map(renumber, _onnx_inputs(builder, origin, channels))),
            result=renumber(origin.result),
            states=tuple(map(renumber, origin.states)),
        ),
    )
