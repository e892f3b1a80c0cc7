"""What a service runs, whichever init system starts it, and the folders that it needs."""

from __future__ import annotations

import os
import re

from edge.install.target import User
from edge.state.slots import NAMES
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import NamedTuple

_READ, _WRITE, _ENTER = 4, 2, 1
# For `sh -c`, with the state folder, its owner, and the place where a unit with DynamicUser= kept that state.
PREPARE_STATE = (
    'if [ -d "$3" ] && { [ -L "$1" ] || [ ! -e "$1" ]; }; then rm -f "$1" && mv "$3" "$1" || exit; fi; '
    'mkdir -p "$1" && chmod -R a+rX "$1/" && chown -hR "$2" "$1/"'
)


def private_state(state: str) -> str:
    """Where systemd hides this state folder of a unit with DynamicUser=; empty if it would not."""
    return state.replace("/var/lib/", "/var/lib/private/", 1) if state.startswith("/var/lib/") else ""


class Job(NamedTuple):
    """A `run` that goes on for good. Its paths are absolute."""

    command: list[str]
    user: User
    state: str
    inputs: list[str]  # what it reads
    outputs: list[str]  # the files that it writes, beside its state
    opens_port: bool
    uses_network: bool
    can_notify: bool  # a small Python has no sockets to tell systemd that it is alive
    memory_mb: int

    def runtime_folders(self) -> list[str]:
        """The folders of outputs that are made at each boot."""
        folders = dict.fromkeys(map(os.path.dirname, self.outputs))
        return [folder for folder in folders if re.match(r"/run/boardlife", folder)]


def _allows(path: str, user: User, wanted: int) -> bool:
    found = os.stat(path)
    shift = 6 if found.st_uid == user.uid else 3 if found.st_gid == user.gid else 0
    return found.st_mode >> shift & wanted == wanted


def barrier(path: str, user: User, wanted: int = _READ) -> str:
    """The folder or file whose mode keeps the user from this path; empty if none does."""
    for route in (path, os.path.realpath(path)):
        parts = route.split("/")
        for folder in ("/".join(parts[:depth]) for depth in range(2, len(parts))):
            if os.path.exists(folder) and not _allows(folder, user, _ENTER):
                return folder
    return path if os.path.exists(path) and not _allows(path, user, wanted) else ""


def unreachable(job: Job) -> dict[str, str]:
    """The paths that the service could not use on this system, each with the cause and the cure."""
    name, faults = job.user.name, {}
    for path, wanted in [*((path, _READ) for path in job.inputs), (os.path.dirname(job.state), _ENTER)]:
        if closed := barrier(path, job.user, wanted):
            cure = "move it under /opt" if wanted == _READ else "keep the state under /var/lib"
            faults[path] = f"the service will not be able to reach {path}, as {closed} is closed to user {name}: {cure}"
    for path in job.outputs:
        folder = os.path.dirname(path)
        if folder == job.state or folder in job.runtime_folders():
            continue
        if not os.path.isdir(folder) or barrier(folder, job.user, _WRITE | _ENTER):
            faults[path] = (
                f"the service will not be able to write {path}: put it in /run/boardlife, "
                f"or in a folder that user {name} can reach and write to"
            )
    return faults


def check_state_folder(folder: str) -> None:
    """Raise BoardlifeError for a folder of other files, since the service's user becomes the owner of all in it."""
    names = os.listdir(folder) if os.access(folder, os.R_OK) else []
    if set(names) - {"lost+found"} and not any(name.startswith(NAMES) for name in names):
        raise BoardlifeError(f"{folder}: it holds other files: give --state a folder of its own")
