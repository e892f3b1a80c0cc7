"""Migrates state format 1, whose values were known only by their positions. These positions never change."""

from __future__ import annotations

from edge.bundle.reader import Bundle
from edge.errors import require
from edge.ops.fixed_point import Ints
from edge.state.layout import Section, State
from firmware_bridge.compat.compression import crc32
from firmware_bridge.typed import Any

_PARTS, _MARKS = 7, 5
_PER_CHANNEL = ("registers", "read_at", "missing", "channel_gaps", "outages", "strays")


def fingerprint(bundle: Bundle) -> int:
    """A program's fingerprint as format 1 took it, without the opcodes and the counts of results."""
    checksum = crc32(repr([c[:4] for c in bundle.channels]).encode())
    for op in bundle.program:
        for values in (op.sources, *op.arrays):
            checksum = crc32(values, checksum)  # type: ignore[arg-type]
    return checksum


def _take(values: list[int], names: str) -> Section:
    """Name the first values, and remove them."""
    require(len(values) >= len(names.split()), "the state's size")
    return {name: values.pop(0) for name in names.split()}


def _pairs(values: list[int]) -> Section:
    return {"ages": values[::2], "levels": values[1::2]}


def _rate(values: list[int], damages: int) -> Section:
    section = _take(values, "announced ended marks")
    require(len(values) == _MARKS * (1 + damages) + damages, "the state's size")
    marks, section["unwatched"] = values[:-damages], values[-damages:]
    section["mark_ages"] = marks[:: 1 + damages]
    del marks[:: 1 + damages]
    return section | {"mark_damages": marks}


def _sections(parts: list[Ints], damages: int) -> State:
    require(len(parts) == _PARTS, "the state's size")
    clock, intake, indicator, engine, trigger, forecast, baseline = map(list, parts)
    state = {
        "clock": _take(clock, "age holes kind last step_back next") | {"intervals": clock},
        "intake": _take(intake, "samples gaps"),
        "indicator": _take(indicator, "restart warm_left used_at hi coverage"),
        "engine": _take(engine, "saturations") | {"operators": engine},
        "trigger": _take(trigger, "level since due low falling"),
        "history": _take(trigger, "points spacing peak latest sum count") | _pairs(trigger),
        "baseline": _take(baseline, "left sum count offset"),
    }
    channels, odd = divmod(len(intake), len(_PER_CHANNEL))
    outputs = len(indicator) - damages
    require(not odd and not baseline and outputs >= damages, "the state's size")
    state["intake"].update({name: intake[i * channels :][:channels] for i, name in enumerate(_PER_CHANNEL)})
    state["indicator"].update(outputs=indicator[:outputs], damage_fractions=indicator[outputs:])
    if damages:
        state["rate"] = _rate(forecast, damages)
    else:
        state["forecast"] = _take(forecast, "method made low middle high overdue unlike")
        state["tracker"] = _take(forecast, "first_error error knots variance noise looks") | _pairs(forecast)
    return state


def migrate(notes: dict[str, Any], parts: list[Ints]) -> tuple[dict[str, Any], State]:
    """One monitor's notes as format 2 has them, and its sections at version 1. Needs no bundle. Raises FormatError."""
    metadata = notes.pop("meaning", None)
    require(
        isinstance(metadata, dict) and "program" in metadata and isinstance(metadata.get("laws"), list), "its notes"
    )
    metadata["format1_program"] = metadata.pop("program")
    return notes | {"metadata": metadata}, _sections(parts, len(metadata["laws"]))
