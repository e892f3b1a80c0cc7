"""Simulate solder joints' creep-fatigue lives over dwell, ramp and swing, by the laws of `train wear`.

boardlife simulate solder --preset SnPb -o joints.csv
"""

from __future__ import annotations

import argparse

import numpy as np

from edge.commands import options
from edge.outputs.console import Console
from export.commands.train_wear import add_model_options
from export.simulate import solder
from export.wear.model import RAINFLOW, load_model
from firmware_bridge.errors import BoardlifeError, UsageError

_MAX_ROWS = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument(
        "--rows", type=options.count, metavar="N", help="how many tests to draw at random (default: a grid of 240)"
    )
    parser.add_argument(
        "--seed", type=options.seed, default=0, metavar="S", help="the seed of the random numbers (default: 0)"
    )
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the CSV file to write")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    if (args.rows or 0) > _MAX_ROWS:
        raise UsageError(f"--rows: at most {_MAX_ROWS:,}")
    options.refuse_overwrite(args.output, [args.model])
    joint = [m for m in load_model(args.model, args.preset).mechanisms if m.is_solder]
    if not joint:
        raise BoardlifeError(f"{args.model or '--preset'}: no solder: add [{RAINFLOW}], or the preset SAC305 or SnPb")
    tests = solder.choose_tests(args.rows, args.seed)
    lives = solder.cycles_to_failure(tests, joint)
    with open(args.output, "w", encoding="ascii") as file:
        np.savetxt(file, np.column_stack([tests, lives]), "%.7g", ",", header=",".join(solder.COLUMNS), comments="")
    words = (
        f"{args.output}: {len(lives):,} simulated tests, with lives of {min(lives):,.0f} to {max(lives):,.0f} cycles."
    )
    Console(args.json).result({"event": "table", "path": args.output, "rows": len(lives)}, words)
    return 0
