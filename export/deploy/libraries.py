"""The native engine, compiled for each architecture that a packed file serves."""

from __future__ import annotations

import contextlib
import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import firmware_bridge
from edge.state.slots import replace_file
from firmware_bridge.binding.loader import architecture


class Target(NamedTuple):
    """How to ask each compiler for the oldest processor of an architecture."""

    triplet: str
    debian_package: str
    gcc_flags: tuple[str, ...]
    zig_cpu: str
    largest_page: int = 65536  # that a kernel may use, under a 32-bit system too


class Library(NamedTuple):
    """The compiled engine; or no bytes, and what to do about it."""

    data: bytes
    problem: str = ""


TARGETS = {
    "armv7": Target(
        "arm-linux-gnueabihf",
        "crossbuild-essential-armhf",
        ("-march=armv7-a", "-mfpu=vfpv3-d16", "-mfloat-abi=hard", "-mthumb"),  # not every Cortex-A9 has NEON
        "generic+v7a+vfp3d16-neon-d32",
    ),
    "aarch64": Target("aarch64-linux-gnu", "crossbuild-essential-arm64", ("-march=armv8-a",), "generic"),
    "x86-64": Target("x86_64-linux-gnu", "crossbuild-essential-amd64", ("-march=x86-64",), "x86_64", 4096),
}
_ROOT = Path(firmware_bridge.__file__).parent
_FLAGS = (
    *("-std=c99", "-O2", "-fno-strict-aliasing", "-fno-trapping-math", "-fvisibility=hidden"),
    "-ffp-contract=off",  # a reading must round to the same register as in Python
    *("-Icore", "-DBL_BATCHES", "-DBL_UNPACK", "-DBL_STABLE_ABI"),
    *("-fno-stack-protector", "-U_FORTIFY_SOURCE"),  # these call into glibc
    *("-shared", "-fPIC", "-s", "-fno-asynchronous-unwind-tables", "-fno-unwind-tables"),
)
# No libc is named: memcpy, calloc and the like come from the one that Python has loaded, glibc or musl.
_GCC_LINK = ("-nostdlib", "-lgcc")


def _is_own(name: str) -> bool:
    try:
        return architecture() == name
    except ImportError:
        return False


def _compilers(name: str) -> Iterator[tuple[list[str], Sequence[str]]]:
    """Those installed for this architecture, best first: the words before the sources, and after them."""
    target = TARGETS[name]
    for program in [f"{target.triplet}-gcc", *(["cc"] if _is_own(name) else [])]:
        if shutil.which(program):
            yield [program, *target.gcc_flags], _GCC_LINK
    if importlib.util.find_spec("ziglang"):
        yield [sys.executable, "-m", "ziglang", "cc", "-target", target.triplet, f"-mcpu={target.zig_cpu}"], ()


def _sources(pattern: str) -> list[str]:
    paths = [path for folder in ("core", "binding") for path in (_ROOT / folder).rglob(pattern)]
    return sorted(path.relative_to(_ROOT).as_posix() for path in paths)


def _compile(name: str) -> Library:
    problem = f"no compiler: pip install '.[cross]', or apt install {TARGETS[name].debian_package}"
    pages = f"-Wl,-z,max-page-size={TARGETS[name].largest_page}"
    for compiler, link in _compilers(name):
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "native.so")
            command = [*compiler, *_FLAGS, pages, *_sources("*.c"), *link, "-o", str(output)]
            done = subprocess.run(command, cwd=_ROOT, capture_output=True, text=True, errors="replace")
            if done.returncode == 0:
                return Library(output.read_bytes())
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        problem = f"the compiler failed: {next((line for line in lines if 'error' in line), lines[-1])}"
    return Library(b"", problem)


def _cached_path(name: str) -> Path:
    digest = hashlib.sha256(repr((TARGETS[name], _FLAGS, _GCC_LINK)).encode())
    for source in _sources("*.[ch]"):
        digest.update(source.encode() + (_ROOT / source).read_bytes())
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "boardlife", f"{name}-{digest.hexdigest()[:16]}.so")


def build(name: str) -> Library:
    """The library for one of `TARGETS`: from the user's cache, or else compiled and kept there if it can be."""
    path = _cached_path(name)
    with contextlib.suppress(OSError):
        return Library(path.read_bytes())
    library = _compile(name)
    if library.data:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            own = f"{path}.{os.getpid()}"  # another `pack` may be writing too
            replace_file(own, library.data)
            os.replace(own, path)
    return library


def build_all(names: Sequence[str]) -> dict[str, Library]:
    """`build` for each name, side by side."""
    with ThreadPoolExecutor() as pool:
        return dict(zip(names, pool.map(build, names)))
