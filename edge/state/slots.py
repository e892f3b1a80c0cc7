"""A state folder: two checksummed slots, written in turn, so that one is always whole."""

from __future__ import annotations

import contextlib
import errno
import os
import struct
import time
import zlib

from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.sources.source import Warn
from firmware_bridge.typed import NamedTuple

MAGIC, VERSION = b"BLST", 2
NAMES = ("slot-a", "slot-b")
_HEADER = struct.Struct("<4sIQ")
_MAX_BYTES = 16 << 20
_TRANSIENT_ERRORS = (errno.EROFS, errno.ENOSPC, errno.EDQUOT)
_TRIES = 10


class UnwritableError(BoardlifeError):
    """The disk will not take a save now."""


class Slot(NamedTuple):
    """One save, as it lies in a file."""

    sequence: int
    payload: bytes
    version: int = VERSION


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
    if magic == MAGIC and not 1 <= version <= VERSION:
        raise BoardlifeError(
            f"{path}: state format {version}, but this release reads 1 to {VERSION}: upgrade boardlife"
        )
    return Slot(sequence, data[_HEADER.size : -4], version) if magic == MAGIC else None


def read_latest(folder: str, warn: Warn) -> Slot | None:
    """The newest whole slot, or None where nothing was ever saved. Raises BoardlifeError if no slot is whole."""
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


def replace_file(path: str, data: bytes, durable: bool = True) -> None:
    """Put new contents in place whole, or not at all. If `durable`, they are synced first. Raises OSError."""
    fresh = f"{path}.new"
    try:
        with open(fresh, "wb") as file:
            file.write(data)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        os.replace(fresh, path)
    except OSError:
        with contextlib.suppress(OSError):
            os.unlink(fresh)
        raise


def is_locked(path: str) -> bool:
    """Whether a writer holds this state folder now."""
    import fcntl  # Windows lacks it, and reads saved states all the same

    fd = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(fd)
    return False


def _as_bytes(slot: Slot) -> bytes:
    data = _HEADER.pack(MAGIC, slot.version, slot.sequence) + slot.payload
    return data + zlib.crc32(data).to_bytes(4, "little")


class Folder:
    """A state folder, locked for one writer until it is closed or the process ends."""

    def __init__(self, path: str, warn: Warn) -> None:
        if os.name != "posix":
            raise BoardlifeError("--state needs Linux or another POSIX system")
        self.path, self._fd = path, -1
        self.latest: Slot | None = None
        try:
            self._lock()
            self.latest = read_latest(path, warn)
        except OSError as error:
            self.close()
            if error.errno not in _TRANSIENT_ERRORS:  # else it is made when the disk allows
                raise file_error(path, "use it as a state folder", error) from None
        except BaseException:
            self.close()
            raise

    def _lock(self) -> None:
        import fcntl  # Windows lacks it, and reads saved states all the same

        os.makedirs(self.path, exist_ok=True)
        self._fd = os.open(self.path, os.O_RDONLY)
        for _ in range(_TRIES):  # `status` holds it for an instant
            with contextlib.suppress(BlockingIOError):
                return fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(0.02)
        raise BoardlifeError(f"{self.path}: in use by another process: stop it, or use another folder")

    def write(self, payload: bytes) -> None:
        """Save in the current format. A save in an older one is archived first, for the release that wrote it."""
        if self.latest and self.latest.version < VERSION:
            self.archive()
        slot = Slot(self.latest.sequence + 1 if self.latest else 0, payload)
        try:
            if self._fd < 0:
                self._lock()
                if any(os.path.lexists(os.path.join(self.path, name)) for name in NAMES):
                    self.close()
                    raise BoardlifeError(
                        f"{self.path}: a saved state has appeared in it: start again, to resume from that"
                    )
            replace_file(os.path.join(self.path, NAMES[slot.sequence % 2]), _as_bytes(slot))
            os.fsync(self._fd)
        except OSError as error:
            raise UnwritableError(*file_error(self.path, "save the state", error).args) from None
        self.latest = slot

    def archive(self) -> str:
        """Keep the latest save for good, as a state folder of its own. Returns that."""
        assert self.latest
        folder = os.path.join(self.path, "archive", str(self.latest.sequence))
        try:
            os.makedirs(folder, exist_ok=True)
            replace_file(os.path.join(folder, NAMES[0]), _as_bytes(self.latest._replace(sequence=0)))
            for path in (folder, os.path.dirname(folder), self.path):
                os.fsync(fd := os.open(path, os.O_RDONLY))
                os.close(fd)
        except OSError as error:
            raise UnwritableError(*file_error(folder, "keep the old state", error).args) from None
        return folder

    def close(self) -> None:
        """Release the lock. A second call does nothing."""
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1
