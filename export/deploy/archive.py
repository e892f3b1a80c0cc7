"""The packed file: a zip of the board's code as source, which suits any release of Python."""

from __future__ import annotations

import importlib.metadata
import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import serial

import edge
import firmware_bridge
from edge.bundle import packed
from edge.cli import BOARD_COMMANDS
from export.deploy.strip import strip
from firmware_bridge.errors import BoardlifeError

# Of pyserial: other systems' ports, its own programs, and what needs a further package.
_UNUSED = ("win32", "windows", "osx", "java", "serialcli", "miniterm", "hexlify", "threaded", "__main__", "cp2110")
_MAIN = """\
import sys

if sys.version_info < (3, 9):
    sys.exit("boardlife: this takes Python 3.9 or later")

try:
    import zlib
except ImportError:  # zipimport needs one to read the other files
    from firmware_bridge.compat import inflate

    sys.modules["zlib"] = inflate

from edge.__main__ import start
from edge.bundle import packed

packed.NAMES += {names!a}
packed.IS_MAIN = True
sys.exit(start())
"""
# What runs before the stand-in for zlib is in place.
_STORED = (
    "__main__.py",
    *(f"firmware_bridge/{name}.py" for name in ("__init__", "errors", "compat/__init__", "compat/inflate")),
)


def _runtime() -> Iterator[tuple[str, bytes]]:
    with_help = {f"{command.module.replace('.', '/')}.py" for command in BOARD_COMMANDS.values()}
    for package in (edge, firmware_bridge, serial):
        root = Path(package.__file__ or "").parent
        for path in root.rglob("*.py"):
            name = path.relative_to(root.parent).as_posix()
            if package is not serial or not any(word in name for word in _UNUSED):
                yield name, strip(path.read_text("utf-8"), name in with_help)
        for path in root.rglob("*.blm"):
            yield path.relative_to(root.parent).as_posix(), path.read_bytes()
    yield "serial/LICENSE.txt", Path(__file__).with_name("pyserial-LICENSE.txt").read_bytes()


def _modbus_library() -> dict[str, bytes]:
    try:
        installed = {file.name: file for file in importlib.metadata.files("minimalmodbus") or ()}
        return {
            "minimalmodbus.py": installed["minimalmodbus.py"].read_binary(),
            "minimalmodbus-LICENSE.txt": installed["LICENSE"].read_binary(),
        }
    except (importlib.metadata.PackageNotFoundError, KeyError):
        raise BoardlifeError("--modbus needs minimalmodbus with its licence: pip install minimalmodbus") from None


def pack(bundles: Mapping[str, bytes], libraries: Mapping[str, bytes], modbus: bool) -> bytes:
    """The file's bytes, with bundles by file name and native engines by architecture. The same input gives the same."""
    files = dict(_runtime()) | (_modbus_library() if modbus else {})
    files |= {f"{packed.FOLDER}/{name}": data for name, data in bundles.items()}
    files |= {f"firmware_bridge/binding/{name}.so": data for name, data in libraries.items()}
    files["__main__.py"] = _MAIN.format(names=sorted(bundles)).encode()
    data = io.BytesIO()
    data.write(b"#!/usr/bin/env python3\n")
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in sorted(files.items()):
            entry = zipfile.ZipInfo(name)  # dated 1980
            entry.create_system, entry.external_attr = 3, 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_STORED if name in _STORED else zipfile.ZIP_DEFLATED, 9)
    return data.getvalue()
