"""Make one file that runs on a board's own Python 3.9+, with no pip: the runtime, pyserial and these bundles.

boardlife pack soc.blm wear.blm -o boardlife.pyz
"""

from __future__ import annotations

import argparse
import importlib.metadata
import io
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import serial

import edge
import firmware_bridge
from edge.bundle import packed
from edge.bundle.reader import load_bundle
from edge.commands import options
from edge.engines.selection import open_engine
from edge.outputs.console import Console
from edge.state.slots import replace_file
from firmware_bridge.errors import BoardlifeError, UsageError, file_error

_OTHER_SYSTEMS = ("win32", "windows", "osx", "java", "serialcli", "miniterm", "threaded", "__main__")
_MAIN = """\
import sys

if sys.version_info < (3, 9):
    sys.exit("boardlife: this takes Python 3.9 or later")

from edge import cli
from edge.bundle import packed

packed.NAMES += {names!a}
sys.exit(cli.main())
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundles", nargs="*", metavar="BUNDLE", help="the bundles to include")
    parser.add_argument("-o", "--output", required=True, metavar="X.pyz", help="the file to write")
    parser.add_argument("--modbus", action="store_true", help="include minimalmodbus, for Modbus devices")
    options.add_json(parser)


def _code() -> Iterator[tuple[str, bytes]]:
    """As source, which suits any release of Python."""
    for package in (edge, firmware_bridge, serial):
        root = Path(package.__file__ or "").parent
        for path in root.rglob("*.py"):
            name = path.relative_to(root.parent).as_posix()
            if package is not serial or not any(word in name for word in _OTHER_SYSTEMS):
                yield name, path.read_bytes().replace(b"\r\n", b"\n")
    yield "serial/LICENSE.txt", Path(__file__).parents[1].joinpath("deploy", "pyserial-LICENSE.txt").read_bytes()


def _modbus_library() -> dict[str, bytes]:
    try:
        installed = {file.name: file for file in importlib.metadata.files("minimalmodbus") or ()}
        return {
            "minimalmodbus.py": installed["minimalmodbus.py"].read_binary(),
            "minimalmodbus-LICENSE.txt": installed["LICENSE"].read_binary(),
        }
    except (importlib.metadata.PackageNotFoundError, KeyError):
        raise BoardlifeError("--modbus needs minimalmodbus with its licence: pip install minimalmodbus") from None


def main(args: argparse.Namespace) -> int:
    options.refuse_overwrite(args.output, args.bundles)
    bundles = {os.path.basename(path): load_bundle(path) for path in args.bundles}
    if len(bundles) < len(args.bundles):
        raise UsageError("two bundles have the same file name, which names the monitor: rename one")
    for name, bundle in bundles.items():
        open_engine(bundle, name, "python")
    files = dict(_code()) | {f"{packed.FOLDER}/{name}": bundle.data for name, bundle in bundles.items()}
    files |= _modbus_library() if args.modbus else {}
    files["__main__.py"] = _MAIN.format(names=sorted(bundles)).encode()
    data = io.BytesIO()
    data.write(b"#!/usr/bin/env python3\n")
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in sorted(files.items()):
            entry = zipfile.ZipInfo(name)  # dated 1980, so that the same input gives the same bytes
            entry.create_system, entry.external_attr = 3, 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, 9)
    try:
        replace_file(args.output, data.getvalue())
        os.chmod(args.output, 0o755)
    except OSError as error:
        raise file_error(args.output, "write it", error) from None
    event = {"event": "pack", "path": args.output, "bytes": data.tell(), "bundles": sorted(bundles)}
    Console(args.json).result(
        event, f"{args.output}: {data.tell():,} bytes, with {', '.join(sorted(bundles)) or 'no bundle'}"
    )
    return 0
