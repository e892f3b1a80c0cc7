"""The table of operators, gathered from their families. docs/format.md gives each one's arithmetic."""

from __future__ import annotations

from edge.ops import affine, alarms, cycles, damage, filters, functions, tables, trees
from edge.ops.base import Op as Op

_FAMILIES = affine, alarms, cycles, damage, filters, functions, tables, trees

OPERATORS: dict[int, type[Op]] = {kind.code: kind for family in _FAMILIES for kind in family.OPERATORS}
assert len(OPERATORS) == sum(len(family.OPERATORS) for family in _FAMILIES), "two operators share an opcode"

# For export/deploy/firmware.py.
KINDS = OPERATORS
AFFINE, FILTER_BANK, RATIO, WINDOW, MEDIAN, PRODUCT, TABLE, KERNEL, TREES, SAMPLER, TOTAL = range(1, 12)
RAINFLOW, EXPOSURE, MAXIMUM, COOLING, FROZEN, THROTTLING = range(12, 18)


def state_size(op: Op) -> int:
    return op.state_size
