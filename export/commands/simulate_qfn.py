"""Simulate QFN packages that delaminate under thermal cycling, one CSV file each.

boardlife simulate qfn --runs 29 --seed 1 -o runs
"""

from __future__ import annotations

import argparse
import os

import numpy as np

from edge.commands import options
from edge.outputs.console import Console
from export import parallel
from export.commands import training
from export.datasets.missions import read_profile
from export.simulate.qfn.package import load_package
from export.simulate.qfn.runs import END_PERCENT, write_runs
from firmware_bridge.errors import UsageError
from firmware_bridge.units import format_age

_MAX_RUNS = 10_000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--runs", type=options.count, default=29, metavar="N", help="how many packages to simulate (default: 29)")
    add("--seed", type=options.seed, default=0, metavar="S", help="the seed of the random numbers (default: 0)")
    add(
        "--model",
        metavar="FILE.toml",
        help="a file of the package's geometry, materials, interface, thermal cycle and scatter",
    )
    add("--profile", metavar="LOG", help="a log of temperatures to repeat, in place of the model's cycle")
    add("-o", "--output", required=True, metavar="DIR", help="the folder to write the runs to")
    training.add_scheduler_option(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    if args.runs > _MAX_RUNS:
        raise UsageError(f"--runs: at most {_MAX_RUNS:,}")
    console, package = Console(args.json), load_package(args.model)
    profile = read_profile(args.profile, console.warn) if args.profile else None
    os.makedirs(args.output, exist_ok=True)
    with parallel.scheduler(args.scheduler):
        lives = write_runs(package, args.runs, args.seed, args.output, profile)
    spread = np.std(list(lives.values())) / np.mean(list(lives.values()))
    for path, life in lives.items():
        if args.json:
            console.result({"event": "run", "path": path, "life": life}, "")
    ends = " to ".join(format_age(pick(lives.values())) for pick in (min, max))
    console.print_text(
        f"{args.output}: {args.runs} simulated, reaching {END_PERCENT:g} % in {ends}; lives vary by {spread:.0%}."
    )
    return 0
