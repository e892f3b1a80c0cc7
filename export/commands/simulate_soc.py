"""Simulate an i.MX6-like board as it ages, and write the log that its sensors would give.

boardlife simulate soc --law none --duration 2d --period 10s -o healthy.csv
boardlife simulate soc --law changing --life 3y --seed 1 -o ageing.csv
boardlife simulate soc --law none --fan-stops 30d --duration 40d --period 5min -o fan.csv
"""

from __future__ import annotations

import argparse
import math

from edge.commands import options
from edge.outputs.console import Console
from export.simulate.soc import LAWS, Board, write_log
from firmware_bridge.errors import UsageError
from firmware_bridge.units import format_age

_SHORTEST_S = 1e-3


def configure(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, Board()
    add(
        "--law",
        choices=tuple(LAWS),
        default=usual.law,
        help="how the cooling decays; changing means heavier use from half life on (default: linear)",
    )
    add(
        "--life",
        type=options.duration,
        default=usual.life_s,
        metavar="D",
        help="the age at which the board wears out (default: 3y)",
    )
    add(
        "--fan-stops",
        type=options.duration,
        metavar="D",
        help="the age at which the fan stops for good (default: never)",
    )
    add(
        "--duration",
        type=options.duration,
        metavar="D",
        help="the operating time to simulate (default: 1.1 times the life)",
    )
    add("--period", type=options.duration, default=900.0, metavar="D", help="the time between samples (default: 15min)")
    add("--seed", type=options.seed, default=0, metavar="S", help="the seed of the random numbers (default: 0)")
    add("-o", "--output", required=True, metavar="FILE", help="the CSV file to write")
    options.add_json(parser)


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
