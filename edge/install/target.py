"""The system to install on: this one, or an image of one under a folder."""

from __future__ import annotations

import contextlib
import os

from edge.state.slots import replace_file
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import NamedTuple

_USERS = ("boardlife", "daemon")  # every distribution has the second, so none need be made on a read-only root


class User(NamedTuple):
    """Whom the service runs as. The numbers are -1 where the system does not list that user."""

    name: str
    uid: int = -1
    gid: int = -1


class Target(NamedTuple):
    """Its methods take paths as that system sees them, and raise OSError."""

    root: str = ""
    is_live: bool = True  # it is running, so services can be started on it

    def path(self, path: str) -> str:
        """Where that path lies, seen from here."""
        return self.root + path

    def has(self, path: str) -> bool:
        """Whether anything is there, be it a dangling link."""
        return os.path.lexists(self.path(path))

    def read(self, path: str) -> str:
        """A file's text; empty where there is no file."""
        try:
            with open(self.path(path), "rb") as file:
                return os.fsdecode(file.read())
        except FileNotFoundError:
            return ""

    def write(self, path: str, data: bytes | str, mode: int = 0o644) -> None:
        """Put a file in place, whole, with its folders. It is not synced."""
        os.makedirs(os.path.dirname(self.path(path)), exist_ok=True)
        replace_file(self.path(path), os.fsencode(data), durable=False)
        os.chmod(self.path(path), mode)

    def link(self, path: str, destination: str) -> None:
        """Make a link that holds both inside an image and outside it."""
        folder = os.path.dirname(self.path(path))
        os.makedirs(folder, exist_ok=True)
        self.remove(path)
        os.symlink(os.path.relpath(os.path.realpath(self.path(destination)), os.path.realpath(folder)), self.path(path))

    def remove(self, path: str) -> None:
        """Delete a file, a link or a whole folder, if it is there. Links are not followed."""
        if os.path.isdir(self.path(path)) and not os.path.islink(self.path(path)):
            for name in os.listdir(self.path(path)):
                self.remove(f"{path}/{name}")
            os.rmdir(self.path(path))
        elif self.has(path):
            os.unlink(self.path(path))

    def remove_if_empty(self, folder: str) -> None:
        """Delete a folder unless it holds something."""
        with contextlib.suppress(OSError):
            os.rmdir(self.path(folder))

    def user(self) -> User:
        """The user `boardlife` if someone has made it, and otherwise `daemon`."""
        rows = (line.split(":") for line in self.read("/etc/passwd").splitlines())
        known = {row[0]: User(row[0], int(row[2]), int(row[3])) for row in rows if row[0] in _USERS}
        return next((known[name] for name in _USERS if name in known), User(_USERS[-1]))


def open_target(root: str | None, command: str) -> Target:
    """The image under `root`, or else this system. Raises BoardlifeError if we may not change it."""
    if root is not None:
        if not root or os.path.realpath(root) == "/":
            raise BoardlifeError("--root takes the folder of an image: leave it out to change this system")
        return Target(os.path.abspath(root), is_live=False)
    if os.name != "posix" or os.geteuid():
        raise BoardlifeError(f"`{command}` changes this system, and needs root on Linux: run it with sudo")
    return Target()


def call(*command: str) -> int:
    """Run a program and return its exit status, 127 if there is none. A small Python has no `subprocess`."""
    return os.spawnvp(os.P_WAIT, command[0], list(command))
