"""Loads this processor's native engine from a packed file, or from the folder that one was unpacked to."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ExtensionFileLoader, ModuleSpec

_MODULE = "firmware_bridge.binding._native"
_FOLDER = os.path.dirname(__file__)  # as the importer spells it, which a zip's insists on
_WORD_BYTES = 8 if sys.maxsize > 2**32 else 4
# By the kernel's name for the processor, and Python's word: a 64-bit kernel may run a 32-bit system.
_ARCHITECTURES = {
    ("x86_64", 8): "x86-64",
    ("aarch64", 8): "aarch64",
    ("aarch64", 4): "armv7",
    ("armv8l", 4): "armv7",
    ("armv7l", 4): "armv7",
}
_ELF_FLAGS, _EF_ARM_ABI_FLOAT_HARD = slice(36, 40), 0x400
_TEMPORARY_FOLDERS = ("/run", "/dev/shm", "/tmp")
_STICKY, _WRITABLE_BY_OTHERS = 0o1000, 0o022


def _is_hard_float() -> bool:
    """Whether this ARM program passes floats in VFP registers. On ARMv7 that implies VFPv3-D16, all that we use."""
    try:
        with open(sys.executable or "/proc/self/exe", "rb") as program:
            header = program.read(_ELF_FLAGS.stop)
    except OSError as error:
        raise ImportError(f"Python's own file, which names its float ABI, cannot be read: {error.strerror}") from None
    return header.startswith(b"\x7fELF") and bool(int.from_bytes(header[_ELF_FLAGS], "little") & _EF_ARM_ABI_FLOAT_HARD)


def architecture() -> str:
    """The name of the library that suits this interpreter. Raises ImportError, with the cause, where none can."""
    if sys.platform != "linux" or sys.byteorder != "little":
        raise ImportError("it is packed only for little-endian Linux")
    machine = os.uname().machine
    name = _ARCHITECTURES.get((machine, _WORD_BYTES))
    if name is None:
        raise ImportError(f"it is packed only for armv7, aarch64 and x86-64, not {8 * _WORD_BYTES}-bit {machine}")
    if name == "armv7" and not _is_hard_float():
        raise ImportError("it is packed only for the hard-float ABI, which this Python does not use")
    return name


def _import(path: str) -> None:
    loader = ExtensionFileLoader(_MODULE, path)
    try:
        sys.modules[_MODULE] = loader.create_module(ModuleSpec(_MODULE, loader, origin=path))
    except ImportError as error:
        raise ImportError(str(error).replace(f"{path}: ", "")) from None


def _import_from_memory(library: bytes) -> None:
    if not hasattr(os, "memfd_create"):
        raise ImportError("this Python has no memfd_create")
    with open(os.memfd_create("boardlife-native"), "wb") as file:
        file.write(library)
        file.flush()
        # Never closed: dlopen would answer with this library when asked for another under the same number.
        _import(f"/proc/self/fd/{os.dup(file.fileno())}")


def _import_through(folder: str, library: bytes) -> None:
    """By a new file that only this user can open, and that is gone again once it is mapped."""
    path = os.path.join(folder, f"boardlife-{os.urandom(8).hex()}.so")
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o700)
    try:
        with open(descriptor, "wb") as file:
            file.write(library)
        _import(path)
    finally:
        os.unlink(path)


def _safe_folders() -> Iterator[str]:
    """Temporary folders in which no other user can replace a file of ours."""
    for folder in (os.environ.get("TMPDIR", ""), *_TEMPORARY_FOLDERS):
        if os.path.isdir(folder):
            info = os.stat(folder)
            if info.st_uid in (0, os.geteuid()) and (info.st_mode & _STICKY or not info.st_mode & _WRITABLE_BY_OTHERS):
                yield folder


def load() -> None:
    """Make `firmware_bridge.binding._native` importable. Raises ImportError, with the cause."""
    name = architecture()
    if sys.implementation.name != "cpython" or object.__basicsize__ != 2 * _WORD_BYTES:
        raise ImportError("it needs CPython's stable ABI, which this Python lacks")
    path = os.path.join(_FOLDER, f"{name}.so")
    try:
        library = __spec__.loader.get_data(path)  # type: ignore[union-attr]
    except OSError:
        raise ImportError(f"it was not built for {name}: pack or install again with a C compiler for {name}") from None
    # dlopen cannot read a zip, nor a folder that is mounted noexec.
    ways = [functools.partial(_import, path)] if os.path.isfile(path) else []
    ways.append(functools.partial(_import_from_memory, library))
    ways += [functools.partial(_import_through, folder, library) for folder in _safe_folders()]
    causes = []
    for way in ways:
        try:
            return way()
        except (ImportError, OSError) as error:
            causes.append(getattr(error, "strerror", None) or str(error))
    raise ImportError(f"its library for {name} does not load: {'; '.join(dict.fromkeys(causes))}")
