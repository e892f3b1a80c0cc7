"""The lock that gives a state folder one writer, and shows any user that a monitor is running.

It is a flock on the folder itself, which needs no writable disk. A Python without fcntl locks a file in the folder.
"""

from __future__ import annotations

import contextlib
import os
import time

from firmware_bridge.errors import BoardlifeError

try:
    import fcntl

    _HAS_FLOCK = True
except ImportError:  # Yocto's python3-core; also Windows, which only reads saved states
    _HAS_FLOCK = False

_FILE = "lock"
_TRIES = 10


def _open(folder: str, flags: int) -> int:
    return os.open(folder, os.O_RDONLY) if _HAS_FLOCK else os.open(os.path.join(folder, _FILE), flags, 0o644)


def acquire(folder: str) -> int:
    """A descriptor that holds the lock until it is closed. Raises OSError, or BoardlifeError if another has it."""
    with contextlib.ExitStack() as undo:
        fd = _open(folder, os.O_RDWR | os.O_CREAT)
        undo.callback(os.close, fd)
        for _ in range(_TRIES):  # `status` holds it for an instant
            with contextlib.suppress(BlockingIOError):
                if _HAS_FLOCK:
                    fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                else:
                    os.lockf(fd, os.F_TLOCK, 0)
                    with contextlib.suppress(OSError):  # FAT has no modes
                        os.fchmod(fd, 0o644)
                undo.pop_all()
                return fd
            time.sleep(0.02)
    raise BoardlifeError(f"{folder}: in use by another process: stop it, or use another folder")


def guards(fd: int, folder: str) -> bool:
    """Whether the lock is still this folder's, which since then may have been removed or mounted over."""
    try:
        return os.path.samestat(os.fstat(fd), os.stat(folder if _HAS_FLOCK else os.path.join(folder, _FILE)))
    except OSError:
        return False


def is_locked(folder: str) -> bool:
    """Whether another process holds the folder now. It needs only the right to read."""
    if os.name != "posix":
        return False
    try:
        fd = _open(folder, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        if _HAS_FLOCK:
            fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
        else:
            os.lockf(fd, os.F_TEST, 0)
    except OSError as error:
        return isinstance(error, (BlockingIOError, PermissionError))  # lockf may answer with either
    finally:
        os.close(fd)
    return False
