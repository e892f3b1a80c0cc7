"""Simulate QFN packages that delaminate under thermal cycling, one CSV file each.

boardlife simulate qfn --runs 29 --seed 1 -o runs
"""

from __future__ import annotations

import argparse
import os
from contextlib import closing

import numpy as np

from edge.commands import options
from edge.outputs.console import Console
from export import parallel
from export.arrays import Array
from export.commands import training
from export.datasets.timed_rows import MAX_ROWS, drop_impossible, find_temperature, read_rows
from export.simulate.qfn.package import load_package
from export.simulate.qfn.runs import END_PERCENT, write_runs
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import CELSIUS, format_age

_MAX_RUNS = 10_000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--runs", type=options.count, default=29, metavar="N", help="default: 29")
    add("--seed", type=options.seed, default=0, metavar="S")
    add("--model", metavar="FILE.toml", help="geometry, materials, interface, cycle and scatter")
    add("--profile", metavar="LOG", help="a log of temperatures to repeat, in place of the model's cycle")
    add("-o", "--output", required=True, metavar="DIR")
    training.add_scheduler_option(parser)
    options.add_json(parser)


def _profile(path: str, warn: Warn) -> tuple[Array, Array]:
    with closing(Log(path, LogOptions(), warn)) as log:
        column = log.columns[find_temperature(log, "", log.value_columns())]._replace(unit=CELSIUS)
        rows = read_rows(log, [column], MAX_ROWS)
    drop_impossible(rows[:, 2], column, path, warn)
    known = ~np.isnan(rows[:, 2])
    if np.ptp(rows[known, 2]) < 10:
        raise BoardlifeError(f"{path}: {column.name} spans under 10 °C, which delaminates nothing: give a whole cycle")
    return np.cumsum(rows[:, 0])[known], rows[known, 2]


def main(args: argparse.Namespace) -> int:
    if args.runs > _MAX_RUNS:
        raise UsageError(f"--runs: at most {_MAX_RUNS:,}")
    console, package = Console(args.json), load_package(args.model)
    profile = _profile(args.profile, console.warn) if args.profile else None
    os.makedirs(args.output, exist_ok=True)
    with parallel.scheduler(args.scheduler):
        lives = write_runs(package, args.runs, args.seed, args.output, profile)
    spread = np.std(list(lives.values())) / np.mean(list(lives.values()))
    for path, life in lives.items():
        if args.json:
            console.result({"event": "run", "path": path, "life": life}, "")
    ends = " to ".join(format_age(pick(lives.values())) for pick in (min, max))
    console.say(
        f"{args.output}: {args.runs} simulated, reaching {END_PERCENT:g} % in {ends}; lives vary by {spread:.0%}."
    )
    return 0
