"""The table of operators, gathered from their families. docs/format.md gives each one's arithmetic."""

from __future__ import annotations

from edge.ops import affine, alarms, cycles, damage, filters, functions, guards, recurrent, sensors, tables, trees
from edge.ops.base import Op

_FAMILIES = affine, alarms, cycles, damage, filters, functions, guards, recurrent, sensors, tables, trees

OPERATORS: dict[int, type[Op]] = {kind.code: kind for family in _FAMILIES for kind in family.OPERATORS}
assert len(OPERATORS) == sum(len(family.OPERATORS) for family in _FAMILIES), "two operators share an opcode"
