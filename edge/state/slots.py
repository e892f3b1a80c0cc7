"""A state folder: two checksummed slots, written in turn, so that one is always whole."""

from __future__ import annotations

import contextlib
import errno
import os
import struct

from edge.state import lock
from firmware_bridge.compat.compression import crc32
from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.sources.source import Warn
from firmware_bridge.typed import NamedTuple

MAGIC, VERSION = b"BLST", 2
NAMES = ("slot-a", "slot-b")
_HEADER = struct.Struct("<4sIQ")
_MAX_BYTES = 16 << 20
_TRANSIENT_ERRORS = (errno.EROFS, errno.ENOSPC, errno.EDQUOT)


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
    if len(data) < _HEADER.size + 4 or crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
        return None
    magic, version, sequence = _HEADER.unpack_from(data)
    if magic == MAGIC and not 1 <= version <= VERSION:
        raise BoardlifeError(
            f"{path}: state format {version}, but this release reads 1 to {VERSION}: upgrade boardlife"
        )
    return Slot(sequence, data[_HEADER.size : -4], version) if magic == MAGIC else None


def _exists(path: str) -> bool:
    """A folder that is closed to this user must not pass for an empty one."""
    try:
        os.lstat(path)
    except PermissionError as error:
        raise file_error(os.path.dirname(path), "read the state", error) from None
    except OSError:
        return False
    return True


def read_latest(folder: str, warn: Warn) -> Slot | None:
    """The newest whole slot, or None where nothing was ever saved. Raises BoardlifeError if no slot is whole."""
    paths = [os.path.join(folder, name) for name in NAMES]
    slots = {path: _read_slot(path) for path in paths if _exists(path)}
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


def replace_file(path: str, data: bytes, durable: bool = True, public: bool = False) -> None:
    """Put new contents in place whole, or not at all. Raises OSError.

    If `durable`, they are synced first. If `public`, every user may read them, whatever the umask.
    """
    fresh = f"{path}.new"
    try:
        with open(fresh, "wb") as file:
            if public:
                with contextlib.suppress(OSError):  # FAT has no modes
                    os.fchmod(file.fileno(), os.fstat(file.fileno()).st_mode | 0o044)
            file.write(data)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        os.replace(fresh, path)
    except OSError:
        with contextlib.suppress(OSError):
            os.unlink(fresh)
        raise


def _make_folder(path: str) -> None:
    """With those above it, each open to every user's `status` whatever the umask. One that exists stays as it is."""
    if os.path.isdir(path):
        return
    if not os.path.exists(above := os.path.dirname(os.path.abspath(path))):
        _make_folder(above)
    os.makedirs(path, exist_ok=True)
    with contextlib.suppress(OSError):  # FAT has no modes
        os.chmod(path, os.stat(path).st_mode | 0o055)


def _sync_folder(path: str) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def _as_bytes(slot: Slot) -> bytes:
    data = _HEADER.pack(MAGIC, slot.version, slot.sequence) + slot.payload
    return data + crc32(data).to_bytes(4, "little")


class Folder:
    """A state folder, locked for one writer until it is closed or the process ends."""

    def __init__(self, path: str, warn: Warn) -> None:
        if os.name != "posix":
            raise BoardlifeError("--state needs Linux or another POSIX system")
        self.path, self._fd = path, -1
        self.latest: Slot | None = None
        try:
            self._open(warn)
        except BaseException:
            self.close()
            raise

    def _open(self, warn: Warn) -> None:
        try:
            self._lock()
        except OSError as error:
            if error.errno not in _TRANSIENT_ERRORS:  # else it is made and locked when the disk allows
                raise file_error(self.path, "use it as a state folder", error) from None
        self.latest = read_latest(self.path, warn)

    def _lock(self) -> None:
        _make_folder(self.path)
        self._fd = lock.acquire(self.path)

    def _keep_locked(self) -> None:
        """Make and lock the folder if the disk refused that before, or if it has been removed or mounted over."""
        if self._fd >= 0 and lock.guards(self._fd, self.path):
            return
        self.close()
        self._lock()
        try:
            found = read_latest(self.path, lambda _: None)
            if found and found != self.latest:
                raise BoardlifeError(f"{self.path}: a saved state has appeared in it: start again, to resume from that")
        except BoardlifeError:
            self.close()
            raise
        if self.latest and not found:
            self.latest = self.latest._replace(sequence=-1)  # the slots are counted anew

    def write(self, payload: bytes) -> None:
        """Save in the current format. A save in an older one is archived first, for the release that wrote it."""
        if self.latest and self.latest.version < VERSION:
            self.archive()
        try:
            self._keep_locked()
            slot = Slot(self.latest.sequence + 1 if self.latest else 0, payload)
            replace_file(os.path.join(self.path, NAMES[slot.sequence % 2]), _as_bytes(slot), public=True)
            _sync_folder(self.path)
        except OSError as error:
            raise UnwritableError(*file_error(self.path, "save the state", error).args) from None
        self.latest = slot

    def archive(self) -> str:
        """Keep the latest save for good, as a state folder of its own. Returns that."""
        assert self.latest
        folder = os.path.join(self.path, "archive", str(self.latest.sequence))
        try:
            self._keep_locked()
            _make_folder(folder)
            replace_file(os.path.join(folder, NAMES[0]), _as_bytes(self.latest._replace(sequence=0)), public=True)
            for path in (folder, os.path.dirname(folder), self.path):
                _sync_folder(path)
        except OSError as error:
            raise UnwritableError(*file_error(folder, "keep the old state", error).args) from None
        return folder

    def close(self) -> None:
        """Release the lock. A second call does nothing."""
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1
