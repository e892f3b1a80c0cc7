"""Build a monitor of the board's flash: eMMC, raw flash under UBI, or a card that reports nothing.

boardlife train flash -o flash.blm
boardlife train flash --endurance 10TB -o flash.blm
"""

from __future__ import annotations

import argparse
import re

from edge.commands import options
from edge.outputs.console import Console
from export.commands import training
from export.train.flash import MAX_BYTES, build_flash
from export.train.settings import Forecasting, Trained
from firmware_bridge.sources.sysfs.flash import USUAL_ERASE_CYCLES

_MIN_BYTES = 1e6  # a smaller number has surely lost its unit


def _endurance(text: str) -> float:
    """Bytes, from `10TB`, `500 GB`, `1.5TiB` or a data sheet's `40 TBW`."""
    match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e\+?\d+)?) *(?:([kmgtp])(i?))?(?:bw?)?", text.strip().lower())
    if match:
        power = "kmgtp".index(match[2]) + 1 if match[2] else 0
        size = float(match[1]) * (1024.0 if match[3] else 1000.0) ** power
        if _MIN_BYTES <= size <= MAX_BYTES:
            return size
    raise argparse.ArgumentTypeError(f"{text!r} is not a size from 1MB to 1000PB: write it like 10TB or 500GB")


def configure(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, Forecasting()
    words = "the bytes that a card is rated to take (its TBW), such as 10TB; a card that reports nothing needs it"
    add("--endurance", type=_endurance, default=0.0, metavar="SIZE", help=words)
    words = f"the erases that a block of raw flash under UBI is rated for (default: {USUAL_ERASE_CYCLES}, as for SLC)"
    add("--erase-cycles", type=options.number(1, 1e9), default=USUAL_ERASE_CYCLES, metavar="N", help=words)
    add("--period", type=options.duration, default=60.0, metavar="D", help="the time between samples (default: 1min)")
    options.add_step(parser, usual.step)
    training.add_output_options(parser)


def main(args: argparse.Namespace) -> int:
    training.check_output(args.output, [])
    bundle = build_flash(args.endurance, round(args.erase_cycles), args.period, Forecasting(args.step))
    return training.finish(Trained(bundle, None), args.output, Console(args.json))
