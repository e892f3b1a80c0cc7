"""Reads and checks a bundle's program: the operators, in the order in which they run."""

from __future__ import annotations

from edge.bundle.fields import Fields, width_of
from edge.errors import FormatError, require
from edge.ops.base import Op
from edge.ops.fixed_point import within
from edge.ops.program import find_operator
from edge.ops.registers import FIRST_CHANNEL, MAX_REGISTERS

SOURCE_BYTES = 2  # of a register's index


def read_program(fields: Fields, channels: int) -> tuple[tuple[Op, ...], int]:
    """The checked operators, and the number of registers. Raises FormatError."""
    ops, registers = [], FIRST_CHANNEL + channels
    for _ in range(fields.u32()):
        code, results = fields.u32(), fields.u32()
        if not (kind := find_operator(code)):
            raise FormatError(f"operator {code} is unknown to this release")
        sources, arrays = fields.ints(), [fields.ints() for _ in kind.layout]
        require(within(sources, 0, registers - 1), "an operator reads a register that is not yet written")
        require(width_of(sources) == SOURCE_BYTES, "an array's width")
        for values, allowed in zip(arrays, kind.allowed_item_bytes()):
            require(width_of(values) in allowed, "an array's width")
        registers += results
        require(results > 0 and registers <= MAX_REGISTERS, "too many registers")
        op = kind.from_arrays(sources, results, arrays)
        op.check()
        ops.append(op)
    return tuple(ops), registers
