"""Finds an operator among the families. docs/format.md gives each one's arithmetic."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from functools import lru_cache

from edge.ops.base import Op

# Those of a board's usual monitors come first, since a family takes memory from when it is first searched.
_FAMILIES = (
    *("affine", "filters", "functions", "alarms", "guards", "tables", "damage"),
    *("cycles", "trees", "sensors", "recurrent"),
)


def operators() -> Iterator[type[Op]]:
    """Every operator. A family is imported when its turn comes."""
    for family in _FAMILIES:
        yield from importlib.import_module(f"edge.ops.{family}").OPERATORS


@lru_cache
def find_operator(code: int) -> type[Op] | None:
    """The operator with this opcode, if there is one."""
    return next((kind for kind in operators() if kind.code == code), None)
