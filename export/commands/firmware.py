"""Write a folder of C that builds by itself into Cortex-M4 firmware: the core, this bundle and an example main.

boardlife firmware soc.blm -o firmware && make -C firmware
"""

from __future__ import annotations

import argparse

from edge.bundle.reader import FLASH, load_bundle
from edge.commands import options
from edge.engines.selection import open_engine
from edge.outputs.console import Console
from export.deploy.firmware import needs, write_firmware
from export.deploy.firmware_slots import forecasts_itself
from firmware_bridge.errors import BoardlifeError, UsageError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", metavar="BUNDLE", help="the bundle that the firmware runs")
    add("--period", type=options.duration, metavar="D", help="the time between samples (default: as trained)")
    add("--ram", type=options.size, default=64 << 10, metavar="N", help="the RAM that the target has (default: 64KiB)")
    add(
        "--flash",
        type=options.size,
        default=512 << 10,
        metavar="N",
        help="the flash that the target has (default: 512KiB)",
    )
    add(
        "--previous",
        metavar="OLD",
        help="the bundle that the boards run now, if their slots are of format 1 (default: the one that DIR held)",
    )
    add("--discard-state", action="store_true", help="let the firmware save over a state that it cannot take over")
    add("-o", "--output", required=True, metavar="DIR", help="the folder to write the sources to")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    if args.period and not 0.001 <= args.period <= 86400:
        raise UsageError("--period must lie between 1ms and 1d")
    bundle = load_bundle(args.bundle)
    if bundle.spec and bundle.spec.kind == FLASH:
        raise BoardlifeError(f"{args.bundle}: a flash monitor reads Linux's counters, and has no firmware: use `run`")
    open_engine(bundle, args.bundle, "python")
    ram, flash = needs(bundle)
    for kind, parts, room in (("RAM", ram, args.ram), ("flash", flash, args.flash)):
        if sum(parts.values()) > room:
            part = max(parts, key=lambda name: parts[name])
            raise BoardlifeError(
                f"{args.bundle}: it needs {sum(parts.values()):,} bytes of {kind}, "
                f"{parts[part]:,} of them for its {part}, and the target has {room:,}: "
                f"train a smaller one, or give --{kind.lower()}"
            )
    previous = load_bundle(args.previous) if args.previous else None
    write_firmware(bundle, args.bundle, args.output, args.period, previous, args.discard_state)
    event = {"event": "firmware", "path": args.output, "ram": sum(ram.values()), "flash": sum(flash.values())}
    job = "streams its index, and `boardlife run --serial` forecasts" if bundle.spec else "streams the model's result"
    words = "{path}: needs at most {ram:,} bytes of RAM and {flash:,} of flash. It ".format(**event)
    words += "forecasts by itself." if forecasts_itself(bundle) else f"{job}."
    Console(args.json).result(event | {"forecasts": forecasts_itself(bundle)}, words)
    return 0
