"""Where a state folder lies, and whether that disk will take a save and keep it."""

from __future__ import annotations

import os

from firmware_bridge.errors import file_error

DEFAULT_FOLDER = "/var/lib/boardlife"
POINTER = "/etc/boardlife/state"  # holds the path of the installed service's folder
_IN_MEMORY = ("tmpfs", "ramfs", "devtmpfs", "rootfs")


def installed_folder() -> str:
    """The state folder of the installed service. Raises BoardlifeError if the file that names it cannot be read."""
    try:
        with open(POINTER, "rb") as file:
            return os.fsdecode(file.readline(4096).strip()) or DEFAULT_FOLDER
    except (FileNotFoundError, NotADirectoryError):
        return DEFAULT_FOLDER
    except IsADirectoryError:  # a link to the folder
        return POINTER
    except OSError as error:
        raise file_error(POINTER, "read it", error) from None


def nearest_existing(path: str) -> str:
    """The path with its links resolved, or else the closest folder above it that exists."""
    path = os.path.realpath(path)
    while not os.path.exists(path) and path != os.path.dirname(path):
        path = os.path.dirname(path)
    return path


def _mounts(table: str) -> dict[str, list[str]]:
    """The type and the options of what is uppermost at each mount point."""
    try:
        with open(table, "rb") as file:
            rows = [[os.fsdecode(field).replace("\\040", " ") for field in line.split()] for line in file]
    except OSError:
        return {}
    return {row[1]: row[2:4] for row in rows if len(row) >= 4}


def _mount_of(path: str, mounts: dict[str, list[str]]) -> list[str]:
    while path not in mounts and path != os.path.dirname(path):
        path = os.path.dirname(path)
    return mounts.get(path, ["", ""])


def volatility(folder: str, table: str = "/proc/mounts") -> str:
    """A warning if the folder is in memory, itself or as an overlay's upper layer, by this table of mounts."""
    mounts = _mounts(table)
    kind, options = _mount_of(os.path.realpath(folder), mounts)
    upper = options.partition("upperdir=")[2].split(",")[0]
    if kind == "overlay" and upper:
        kind = _mount_of(upper, mounts)[0]
    if kind not in _IN_MEMORY:
        return ""
    return f"{folder}: it is in memory ({kind}), so a reboot loses the board's age and wear: use a folder on flash"


def disk_fault(folder: str) -> str:
    """Why the folder's disk takes no save, "read-only" or "full"; else empty. Blocks kept for root do not count."""
    try:
        disk = os.statvfs(nearest_existing(folder))
    except OSError:
        return ""
    if disk.f_flag & os.ST_RDONLY:
        return "read-only"
    return "full" if (disk.f_blocks and not disk.f_bavail) or (disk.f_files and not disk.f_favail) else ""
