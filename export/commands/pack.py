"""Make one file that runs on a board's own Python 3.9+, with no pip and no compiler.

It holds the runtime, the native engine, pyserial and these bundles.

boardlife pack soc.blm wear.blm -o boardlife.pyz
"""

from __future__ import annotations

import argparse
import os

from edge.bundle.reader import load_bundle
from edge.commands import options
from edge.engines.selection import open_engine
from edge.outputs.console import Console
from edge.state.slots import replace_file
from export.deploy import archive, libraries
from firmware_bridge.errors import BoardlifeError, UsageError, file_error


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundles", nargs="*", metavar="BUNDLE", help="the bundles to include")
    parser.add_argument("-o", "--output", required=True, metavar="X.pyz", help="the file to write")
    parser.add_argument(
        "--native",
        action="append",
        choices=[*libraries.TARGETS, "none"],
        help="include the native engine only for this architecture; repeatable (default: all that can be compiled)",
    )
    parser.add_argument("--modbus", action="store_true", help="include minimalmodbus, for Modbus devices")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    options.refuse_overwrite(args.output, args.bundles)
    bundles = {os.path.basename(path): load_bundle(path) for path in args.bundles}
    if len(bundles) < len(args.bundles):
        raise UsageError("two bundles have the same file name, which names the monitor: rename one")
    for name, bundle in bundles.items():
        open_engine(bundle, name, "python")
    built = libraries.build_all([name for name in libraries.TARGETS if not args.native or name in args.native])
    native = {name: library.data for name, library in built.items() if library.data}
    lacking = {name: library.problem for name, library in built.items() if not library.data}
    if args.native and lacking:
        raise BoardlifeError("; ".join(f"no native engine for {name}: {why}" for name, why in lacking.items()))
    data = archive.pack({name: bundle.data for name, bundle in bundles.items()}, native, args.modbus)
    try:
        replace_file(args.output, data)
        os.chmod(args.output, 0o755)
    except OSError as error:
        raise file_error(args.output, "write it", error) from None
    event = {"event": "pack", "path": args.output, "bytes": len(data), "bundles": sorted(bundles)}
    lines = [f"{args.output}: {len(data):,} bytes, with {', '.join(sorted(bundles)) or 'no bundle'}"]
    lines += [f"native engine for {', '.join(native)}"] if native else []
    lines += [f"Python engine for {name} ({why})" for name, why in lacking.items()]
    Console(args.json).result(event | {"native": list(native)}, "\n".join(lines))
    return 0
