"""The installed copy of this program: unpacked and byte-compiled, so that no start has to compile it."""

from __future__ import annotations

import importlib.util
import marshal
import os
import sys
import zipimport
from collections.abc import Iterator

from edge.bundle import packed
from edge.install.target import Target

_PACKAGES = ("edge", "firmware_bridge", "serial", "minimalmodbus")
_CHECKED_HASH = (0b11).to_bytes(4, "little")  # PEP 552: valid whatever the clock or an image does to files' dates
_MAIN = """\
#!{python}
import sys

from edge.__main__ import start
from edge.bundle import packed

if sys.implementation.cache_tag != {cache_tag!r} and sys.argv[1:2] == ["run"]:
    print("boardlife: warning: installed for another Python, so each start is slow: `install` again", file=sys.stderr)
packed.IS_MAIN = True
sys.exit(start())
"""


def archive_files(path: str, prefix: str = "") -> dict[str, bytes]:
    """The files of a packed runtime whose names begin so. A small Python has no `zipfile`. Raises ImportError."""
    archive = zipimport.zipimporter(path)
    names = zipimport._zip_directory_cache[path]  # type: ignore[attr-defined]  # as pkgutil lists an archive
    return {name: archive.get_data(name) for name in names if name.startswith(prefix) and not name.endswith("/")}


def _package_files(package: str) -> Iterator[tuple[str, bytes]]:
    spec = importlib.util.find_spec(package)
    if not spec or not spec.origin:
        return
    paths, base = [spec.origin], os.path.dirname(spec.origin)
    if spec.submodule_search_locations:
        paths = [f"{folder}/{name}" for folder, _, names in os.walk(base) for name in names]
        base = os.path.dirname(base)
    for path in paths:
        if path.endswith((".py", ".so", ".blm", "LICENSE.txt")):
            with open(path, "rb") as file:
                yield os.path.relpath(path, base), file.read()


def _own_files() -> dict[str, bytes]:
    if os.path.isfile(packed.ROOT):
        return {name: data for name, data in archive_files(packed.ROOT).items() if name.startswith(_PACKAGES)}
    return {name: data for package in _PACKAGES for name, data in _package_files(package)}


def default_bundle(name: str) -> bytes:
    """A bundle that is shipped beside this module."""
    data: bytes = __spec__.loader.get_data(os.path.join(os.path.dirname(__file__), name))  # type: ignore[union-attr]
    return data


def copy_program(target: Target, folder: str, python: str) -> None:
    """Write the board's packages into a folder, with a `__main__.py` for that interpreter. Raises OSError."""
    main = os.fsencode(_MAIN.format(python=python, cache_tag=sys.implementation.cache_tag))
    for name, data in (_own_files() | {"__main__.py": main}).items():
        target.write(f"{folder}/{name}", data, 0o755 if name == "__main__.py" else 0o644)
        if name.endswith(".py"):
            code = marshal.dumps(compile(data, name, "exec", dont_inherit=True, optimize=0))
            cache = importlib.util.cache_from_source(f"{folder}/{name}", optimization="")
            target.write(cache, importlib.util.MAGIC_NUMBER + _CHECKED_HASH + importlib.util.source_hash(data) + code)
