"""Simulate the thermal-cycling life of wafer-level packages, over the designs of Su and Chiang (2022).

boardlife simulate wlp --rows 9000 -o packages.csv
"""

from __future__ import annotations

import argparse

import numpy as np

from edge.commands import options
from edge.outputs.console import Console
from export.simulate import wlp
from firmware_bridge.errors import UsageError

_MAX_ROWS = 1_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rows",
        type=options.count,
        metavar="N",
        help="how many designs to simulate (default: all those of the paper's grids)",
    )
    parser.add_argument(
        "--seed", type=options.seed, default=0, metavar="S", help="the seed of the random numbers (default: 0)"
    )
    parser.add_argument("-o", "--output", required=True, metavar="PATH", help="the CSV file to write")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    if (args.rows or 0) > _MAX_ROWS:
        raise UsageError(f"--rows: at most {_MAX_ROWS:,}")
    console, designs = Console(args.json), wlp.choose_designs(args.rows, args.seed)
    with open(args.output, "w") as file:
        header = ",".join([*wlp.PARAMETERS, "life"])
        np.savetxt(file, np.column_stack([designs, wlp.life(designs)]), "%.7g", ",", header=header, comments="")
    console.print_text(f"{args.output}: {len(designs):,} simulated designs, with life in cycles of −40 to 125 °C.")
    console.print_text(f"One constant is calibrated, on {wlp.BASE.name}. The other test vehicles come out as:\n")
    console.print_text(f"{'vehicle':<8}{'chip, mm':>10}{'tested':>8}{'model':>8}{'error':>8}")
    for vehicle in wlp.VEHICLES:
        _print_vehicle(console, vehicle)
    console.print_text(f"\n{wlp.describe_range()}")
    console.warn(
        f"{args.output} goes outside the tested range: no test checks how life changes with the pads, "
        "the buffer or the chip's thickness. Use it to try surrogates, not to design a package"
    )
    return 0


def _print_vehicle(console: Console, vehicle: wlp.Vehicle) -> None:
    cycles, error, calibrated = wlp.vehicle_life(vehicle), wlp.vehicle_error(vehicle), vehicle is wlp.BASE
    event = {"event": "vehicle", "name": vehicle.name, "tested": vehicle.cycles, "simulated": cycles}
    note = "  calibrated" if calibrated else "" if vehicle.in_range else "  out of range"
    console.result(
        event | {"calibrated": calibrated, "error_percent": error, "in_range": vehicle.in_range},
        f"{vehicle.name:<8}{vehicle.chip_side:>10.1f}{vehicle.cycles:>8}{cycles:>8.0f}{round(error):>+7d}%{note}",
    )
