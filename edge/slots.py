"""A state folder: two checksummed slots, written in turn, so that one is always whole."""

from __future__ import annotations

import os
import struct
import zlib
from typing import NamedTuple

from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.source import Warn

MAGIC, VERSION = b"BLST", 1
NAMES = ("slot-a", "slot-b")
_HEADER = struct.Struct("<4sIQ")
_MAX_BYTES = 16 << 20


class Slot(NamedTuple):
    sequence: int
    payload: bytes


def _read_slot(path: str) -> Slot | None:
    """None for a damaged slot."""
    try:
        with open(path, "rb") as file:
            data = file.read() if os.fstat(file.fileno()).st_size <= _MAX_BYTES else b""
    except PermissionError as error:
        raise file_error(path, "read the state", error) from None
    except OSError:
        return None
    if len(data) < _HEADER.size + 4 or zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
        return None
    magic, version, sequence = _HEADER.unpack_from(data)
    if magic == MAGIC and version != VERSION:
        raise BoardlifeError(f"{path}: state format {version}, but this release reads {VERSION}: upgrade boardlife")
    return Slot(sequence, data[_HEADER.size : -4]) if magic == MAGIC else None


def read_latest(folder: str, warn: Warn) -> Slot | None:
    """The newest whole slot, or None where nothing was ever saved."""
    paths = [os.path.join(folder, name) for name in NAMES]
    slots = {path: _read_slot(path) for path in paths if os.path.lexists(path)}
    whole = [slot for slot in slots.values() if slot]
    if slots and not whole:
        raise BoardlifeError(
            f"{folder}: the saved state is damaged, with no whole slot left: restore the folder from a backup, "
            "or start as new in another"
        )
    for path in paths:
        if whole and not slots.get(path) and (path in slots or whole[0].sequence):
            fault = "damaged" if path in slots else "missing"
            warn(f"{path}: this slot is {fault}: using the other, which may be one save older")
    return max(whole, default=None)


def replace_file(path: str, data: bytes) -> None:
    """Put new contents in place whole, or not at all."""
    fresh = f"{path}.new"
    with open(fresh, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    os.replace(fresh, path)


class Folder:
    """A state folder, locked for one writer until it is closed or the process ends."""

    def __init__(self, path: str, warn: Warn) -> None:
        if os.name != "posix":
            raise BoardlifeError("--state needs Linux or another POSIX system")
        import fcntl

        self.path = path
        try:
            os.makedirs(path, exist_ok=True)
            self._fd = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise file_error(path, "use it as a state folder", error) from None
        try:
            try:
                fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BoardlifeError(f"{path}: in use by another process: stop it, or use another folder") from None
            except OSError as error:
                raise file_error(path, "lock it", error) from None
            self.latest = read_latest(path, warn)
        except BaseException:
            self.close()
            raise

    def write(self, payload: bytes) -> None:
        sequence = self.latest.sequence + 1 if self.latest else 0
        data = _HEADER.pack(MAGIC, VERSION, sequence) + payload
        replace_file(os.path.join(self.path, NAMES[sequence % 2]), data + zlib.crc32(data).to_bytes(4, "little"))
        os.fsync(self._fd)
        self.latest = Slot(sequence, payload)

    def close(self) -> None:
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1
