"""Simulate an i.MX6-like board as it ages, and write the log that its sensors would give.

boardlife simulate soc --law none --duration 2d --period 10s -o healthy.csv
boardlife simulate soc --law changing --life 3y --seed 1 -o ageing.csv
boardlife simulate soc --law none --fan-stops 30d --duration 40d --period 5min -o fan.csv
"""

from __future__ import annotations

import argparse
import math
import os
import shutil

from tqdm import tqdm

from edge.commands import options
from edge.outputs.console import Console
from export.simulate.soc import COLUMNS, LAWS, Board, as_csv, simulate_soc
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.units import format_age

_ROW_BYTES, _SHORTEST_S = 36, 1e-3


def configure(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, Board()
    add("--law", choices=tuple(LAWS), default=usual.law, help="of ageing; changing is heavier use from half life")
    add("--life", type=options.duration, default=usual.life_s, metavar="D", help="default: 3y")
    add("--fan-stops", type=options.duration, metavar="D", help="at this age, for good (default: never)")
    add("--duration", type=options.duration, metavar="D", help="operating time to simulate (default: 1.1 lives)")
    add("--period", type=options.duration, default=900.0, metavar="D", help="between samples (default: 15min)")
    add("--seed", type=options.seed, default=0, metavar="S")
    add("-o", "--output", required=True, metavar="FILE")
    options.add_json(parser)


def write_log(board: Board, duration_s: float, period_s: float, path: str) -> int:
    """Returns the number of rows."""
    rows = math.ceil(duration_s / period_s)
    room = shutil.disk_usage(os.path.dirname(path) or ".").free
    if rows * _ROW_BYTES > room and (os.path.isfile(path) or not os.path.exists(path)):  # a pipe takes any length
        raise BoardlifeError(
            f"{path}: {rows:,} rows take some {rows * _ROW_BYTES / 1e9:,.1f} GB, and the disk has {room / 1e9:,.1f}: "
            "shorten --duration, or lengthen --period"
        )
    with open(path, "w", encoding="ascii") as file, tqdm(None, "simulating", rows, leave=False, disable=None) as bar:
        file.write(",".join(COLUMNS) + "\n")
        for block in simulate_soc(board, duration_s, period_s):
            file.write(as_csv(block))
            bar.update(len(block))
    return rows


def main(args: argparse.Namespace) -> int:
    duration = args.duration or 1.1 * args.life
    if not _SHORTEST_S <= args.period <= duration:
        raise UsageError("--period must lie between 1ms and the duration")
    if args.fan_stops and args.fan_stops >= duration:
        raise UsageError(f"--fan-stops must come before the log ends, at {format_age(duration)}: lengthen --duration")
    board = Board(args.law, args.life, args.seed, args.fan_stops or math.inf)
    rows = write_log(board, duration, args.period, args.output)
    life = None if args.law == "none" else args.life
    ageing = f"wears out at about {format_age(life)}" if life else "does not age"
    ageing += f", and whose fan stops at {format_age(args.fan_stops)}" if args.fan_stops else ""
    words = f"{args.output}: {rows:,} rows over {format_age(duration)}, of a simulated board that {ageing}."
    Console(args.json).result({"event": "run", "path": args.output, "life": life}, words)
    return 0
