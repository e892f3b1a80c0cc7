"""What a slot holds. docs/format.md specifies it."""

from __future__ import annotations

import os

from edge.bundle.fields import Fields, Packer
from edge.errors import FormatError, require
from edge.state import format1
from edge.state.cursor import Cursor
from edge.state.layout import SECTIONS, NewerStateError, State, upgraded
from edge.state.lock import is_locked
from edge.state.slots import Slot, read_latest
from edge.state.storage import disk_fault
from firmware_bridge.compat import json_text
from firmware_bridge.compat.compression import deflate, inflate
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn
from firmware_bridge.typed import Any, NamedTuple

Json = dict[str, Any]
_MAX_BYTES = 64 << 20  # of a payload, inflated


class Entry(NamedTuple):
    """One monitor."""

    checksum: int  # of its bundle
    name: str
    notes: Json  # its metadata, its journal, and any reset that awaits the next run
    state: State


class Checkpoint(NamedTuple):
    """One save of a board's monitors."""

    summary: Json
    heartbeat: Json  # of a live run: when it saved, and whether it meant to go on
    cursor: Cursor
    entries: list[Entry]


def invalid(folder: str, error: Exception) -> BoardlifeError:
    """The one line for a state that cannot be used."""
    if isinstance(error, NewerStateError):
        return BoardlifeError(f"{folder}: the saved state has {error}, which this release lacks: upgrade boardlife")
    return BoardlifeError(f"{folder}: invalid saved state ({error}): restore it from a backup, or use another folder")


def _json(fields: Fields) -> Json:
    try:
        value: Json = json_text.loads(fields.text())
    except (ValueError, RecursionError):
        raise FormatError("its JSON") from None
    require(isinstance(value, dict), "its JSON")
    return value


def pack(checkpoint: Checkpoint) -> bytes:
    """A slot's payload, in the current format."""

    def text(value: Json) -> str:
        return json_text.dumps(value, compact=True)

    packer = Packer()
    packer.text(text(checkpoint.summary), text(checkpoint.heartbeat))
    checkpoint.cursor.pack(packer)
    packer.u32(len(checkpoint.entries))
    for entry in checkpoint.entries:
        packer.u32(entry.checksum)
        sections = {name: [SECTIONS[name].version, section] for name, section in entry.state.items()}
        packer.text(entry.name, text(entry.notes), text(sections))
    return deflate(bytes(packer.data))


def _inflate(payload: bytes) -> bytes:
    try:
        return inflate(payload, _MAX_BYTES)
    except ValueError:
        raise FormatError("its compression") from None


def _entry(fields: Fields, version: int) -> Entry:
    checksum, name, notes = fields.u32(), fields.text(), _json(fields)
    if version == 1:
        notes, state = format1.migrate(notes, [fields.ints() for _ in range(fields.u32())])
        sections: Json = {key: [1, section] for key, section in state.items()}
    else:
        sections = _json(fields)
        require(all(isinstance(own, list) and len(own) == 2 for own in sections.values()), "its sections")
    return Entry(checksum, name, notes, {key: upgraded(key, *own) for key, own in sections.items()})


def unpack(slot: Slot, folder: str, whole: bool = True) -> Checkpoint:
    """Read a slot of any format; unless `whole`, only its summary and heartbeat.

    Raises BoardlifeError, naming `folder`.
    """
    cursor, entries = Cursor(), []
    try:
        fields = Fields(slot.payload if slot.version == 1 else _inflate(slot.payload))
        summary, heartbeat = _json(fields), _json(fields)
        require(summary.get("monitors"), "no monitor")
        if whole:
            cursor.unpack(fields)
            entries = [_entry(fields, slot.version) for _ in range(fields.u32())]
            fields.end()
    except FormatError as error:
        raise invalid(folder, error) from None
    return Checkpoint(summary, heartbeat, cursor, entries)


def read_checkpoint(folder: str, warn: Warn, whole: bool = True) -> Checkpoint:
    """The latest save in a folder. It takes no lock, so it works beside a running monitor. Raises BoardlifeError."""
    slot = read_latest(folder, warn)
    if slot is None and os.path.isdir(folder) and is_locked(folder):
        fault = disk_fault(folder)
        cause = f": its disk is {fault}" if fault else ""
        raise BoardlifeError(f"{folder}: no saved state yet, though a monitor runs{cause}")
    if slot is None:
        raise BoardlifeError(f"{folder}: no saved state: start a monitor with `run --state {folder}`")
    return unpack(slot, folder, whole)
