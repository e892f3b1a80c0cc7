"""Reads a TOML file onto frozen dataclasses of defaults, bounding each setting where it is read."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence
from contextlib import closing
from typing import Any, TypeVar

import tomllib

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.text import TextFile

T = TypeVar("T")


def setting(default: float, low: float, high: float) -> Any:
    """A dataclass field that `override` keeps between `low` and `high`."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def read_toml(path: str) -> dict[str, Any]:
    """A TOML file's top table. Raises BoardlifeError if it cannot be read or parsed."""
    with closing(TextFile(path)) as lines:
        try:
            return tomllib.loads("\n".join(lines))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise BoardlifeError(f"{path}: not valid TOML: {error}") from None


def plain_names(table: dict[str, Any]) -> dict[str, Any]:
    """The table with its keys in lower case, and with underscores for hyphens and spaces."""
    return {re.sub("[- ]", "_", name.lower()): value for name, value in table.items()}


def override(defaults: T, table: Any, where: str, prefix: str = "", others: Sequence[str] = ()) -> T:
    """The defaults with a TOML table's numbers in place. A name that is not known is an error, never ignored."""
    fields = {field.name: field for field in dataclasses.fields(defaults)}  # type: ignore[arg-type]
    if not isinstance(table, dict):
        raise BoardlifeError(
            f"{where}: {prefix[:-1]} is a section: write [{prefix[:-1]}], and then {', '.join(fields)}"
        )
    changes = {}
    for name, value in plain_names(table).items():
        if name not in fields:
            raise BoardlifeError(f"{where}: no setting {prefix}{name}; there are {', '.join([*others, *fields])}")
        if dataclasses.is_dataclass(getattr(defaults, name)):
            changes[name] = override(getattr(defaults, name), value, where, f"{prefix}{name}.")
            continue
        low, high = fields[name].metadata["range"]
        if (
            isinstance(value, bool)
            or not isinstance(value, (int, float))
            or math.isnan(value)
            or not low <= value <= high
        ):
            raise BoardlifeError(f"{where}: {prefix}{name} is {value!r}: give a number from {low:g} to {high:g}")
        changes[name] = float(value)
    return dataclasses.replace(defaults, **changes)  # type: ignore[type-var]
