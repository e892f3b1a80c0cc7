"""The yield that a screening loses, and the field failures that it avoids (Ross and Koopmans, Eq. 14.25).

boardlife life burn-in fit.json --time 48h --acceleration 20 --service 5y
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.outputs.console import Console
from export.commands import training
from export.commands.life_figures import figure
from export.life.summary import burn_in, has_survivors
from export.life.systems import load_system
from firmware_bridge.errors import BoardlifeError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("population", metavar="FILE", help="a saved fit, or a .toml file of blocks")
    add("--time", action="append", required=True, metavar="D", help="the length of a screening; may be repeated")
    add("--service", required=True, metavar="D", help="the time in the field over which failures count")
    add(
        "--acceleration",
        type=options.number(1e-9, 1e12),
        default=1.0,
        metavar="AF",
        help="the screening's acceleration factor over service (default: 1)",
    )
    training.add_plot_option(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    console, system = Console(args.json), load_system(args.population)
    life, service = system.whole.lifetime, options.age_in(args.service, system.unit, "--service")
    times = [options.age_in(text, system.unit, "--time") for text in args.time]
    if not has_survivors(life, max(times) * args.acceleration):
        raise BoardlifeError(
            f"--time {figure(max(times))}: no unit outlives this screening: check it and --acceleration"
        )
    unscreened, screened = float(life.failed(service)), {}
    console.print_text(
        f"Unscreened, {unscreened:.4%} fail in {figure(service)} {system.unit}".rstrip() + " of service.\n"
    )
    console.print_text(f"{'screening':>12}{'yield lost':>14}{'field failures':>17}{'avoided':>12}")
    for time in times:
        result = burn_in(life, time * args.acceleration, service)
        screened[f"after {figure(time)}"] = result.survivors
        lost, field = result.yield_lost, result.field_failures
        event = {"event": "burn_in", "time": time, "service": service, "unit": system.unit, "yield_lost": lost}
        event |= {"field_failures": field, "unscreened": unscreened, "avoided": unscreened - field}
        harm = "   it only uses up life" if field > unscreened * (1 - 1e-9) else ""
        console.result(event, f"{figure(time):>12}{lost:>14.4%}{field:>17.4%}{unscreened - field:>12.4%}{harm}")
    if args.plot:
        from export.report.life import plot_lifetimes

        plot_lifetimes(screened | {"unscreened": life}, system.unit, service).savefig(args.plot, dpi=100)
    return 0
