"""What a slot holds. docs/format.md specifies it."""

from __future__ import annotations

import json

from edge.binary import Fields, FormatError, Ints, Packer, require
from edge.state.cursor import Cursor
from edge.state.slots import read_latest
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.source import Warn
from firmware_bridge.typed import Any, NamedTuple

Json = dict[str, Any]


class Entry(NamedTuple):
    """One monitor."""

    checksum: int  # of its bundle
    name: str
    notes: Json  # what its words mean, its journal, and any reset that awaits the next run
    parts: list[Ints]


class Checkpoint(NamedTuple):
    summary: Json
    life_signs: Json  # of a live run: when it saved, and whether it meant to go on
    cursor: Cursor
    entries: list[Entry]


def invalid(folder: str, error: Exception) -> BoardlifeError:
    return BoardlifeError(f"{folder}: invalid saved state ({error}): restore it from a backup, or use another folder")


def _json(fields: Fields) -> Json:
    try:
        value: Json = json.loads(fields.text())
    except (ValueError, RecursionError):
        raise FormatError("its JSON") from None
    require(isinstance(value, dict), "its JSON")
    return value


def pack(checkpoint: Checkpoint) -> bytes:
    def text(value: Json) -> str:
        return json.dumps(value, separators=(",", ":"))

    packer = Packer()
    packer.text(text(checkpoint.summary), text(checkpoint.life_signs))
    checkpoint.cursor.pack(packer)
    packer.u32(len(checkpoint.entries))
    for entry in checkpoint.entries:
        packer.u32(entry.checksum)
        packer.text(entry.name, text(entry.notes))
        packer.u32(len(entry.parts))
        for words in entry.parts:
            packer.ints(words, 8)
    return bytes(packer.data)


def unpack(payload: bytes, folder: str, whole: bool = True) -> Checkpoint:
    """Unless `whole`, only the summary and the life signs."""
    fields, cursor, entries = Fields(payload), Cursor(), []
    try:
        summary, life_signs = _json(fields), _json(fields)
        require(summary.get("monitors"), "no monitor")
        if whole:
            cursor.unpack(fields)
            for _ in range(fields.u32()):
                entries.append(
                    Entry(fields.u32(), fields.text(), _json(fields), [fields.ints() for _ in range(fields.u32())])
                )
            fields.end()
    except FormatError as error:
        raise invalid(folder, error) from None
    return Checkpoint(summary, life_signs, cursor, entries)


def read_checkpoint(folder: str, warn: Warn, whole: bool = True) -> Checkpoint:
    """It takes no lock, so it works beside a running monitor."""
    slot = read_latest(folder, warn)
    if slot is None:
        raise BoardlifeError(f"{folder}: no saved state: start a monitor with `run --state {folder}`")
    return unpack(slot.payload, folder, whole)
