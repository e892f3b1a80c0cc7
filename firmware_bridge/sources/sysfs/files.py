"""Reads sysfs files, and finds devices by name. Directory numbers follow probe order, so they never name one."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable

from firmware_bridge.typed import NamedTuple

READ_ERRORS = (OSError, ValueError, LookupError, ZeroDivisionError)
_OPEN_FLAGS = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)
_PAGE_BYTES = 4096  # the most that a sysfs file holds
_READING_BYTES = 400  # every reading lies within these, also those of /proc/stat and /proc/meminfo


class Sensor(NamedTuple):
    """A channel, the files that it comes from, and how to read it. `read` may raise any of READ_ERRORS."""

    name: str
    unit: str
    paths: tuple[str, ...]
    read: Callable[[], float]


def read_bytes(path: str, limit: int = _READING_BYTES) -> bytes:
    """A file's start, which `int` and `float` take as it is. A file object would turn EAGAIN into a TypeError."""
    fd = os.open(path, _OPEN_FLAGS)
    try:
        return os.read(fd, limit)
    finally:
        os.close(fd)


def read_text(path: str) -> str:
    """A sysfs file's text."""
    return read_bytes(path, _PAGE_BYTES).decode("utf-8", "replace").strip()


def optional_text(path: str) -> str:
    """The text of a file that a driver need not offer; empty if it cannot be read."""
    try:
        return read_text(path)
    except OSError:
        return ""


def scaled(name: str, unit: str, path: str, gain: float) -> Sensor:
    """The channel of a file that holds one number."""
    return Sensor(name, unit, (path,), lambda: float(read_bytes(path)) * gain)


def label(path: str, default: str) -> str:
    """A file's text, or else the default, made fit for a channel's name."""
    return re.sub(r"[^\w.-]+", "_", optional_text(path) or default)


def entries(folder: str, pattern: str) -> list[tuple[str, re.Match[str]]]:
    """The paths in a folder whose names fit the pattern, in the order of their numbers, each with its match."""
    try:
        names = sorted(os.listdir(folder), key=lambda name: (len(name), name))
    except OSError:
        return []
    return [(os.path.join(folder, n), match) for n in names if (match := re.fullmatch(pattern, n))]


def devices(folder: str, pattern: str, name_file: str) -> list[tuple[str, str]]:
    """Each device's path and name. Twins are told apart by their bus address, which outlasts a boot."""
    found = [(path, label(f"{path}/{name_file}", m[0])) for path, m in entries(folder, pattern)]
    counts = Counter(name for _, name in found)
    named = []
    for path, name in found:
        if counts[name] > 1:
            link = f"{path}/device"
            home = os.path.realpath(link) if os.path.exists(link) else os.path.dirname(os.path.realpath(path))
            shared = home == os.path.realpath(folder) or home.endswith("/thermal")
            name = f"{name}_{os.path.basename(path if shared else home)}"
        named.append((path, name))
    return sorted(named, key=lambda device: device[1])
