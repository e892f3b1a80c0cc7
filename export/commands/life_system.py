"""The life and availability of a system of blocks: series, parallel, k-of-n and mixed.

boardlife life system board.toml --at 5y --plot system.png
"""

from __future__ import annotations

import argparse
import math

from edge.commands import options
from edge.outputs.console import Console
from export.commands import life_figures, training
from export.commands.life_figures import figure
from export.life.summary import point_lives
from export.life.systems import load_system

_MINUTES_A_YEAR = 525_960


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("system", metavar="FILE", help="a .toml file of blocks, or a saved fit")
    words = "an age at which to give the reliability; may be repeated"
    parser.add_argument("--at", action="append", default=[], metavar="D", help=words)
    life_figures.add_b_option(parser)
    training.add_plot_option(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    console, system = Console(args.json), load_system(args.system)
    ages = [options.age_in(text, system.unit, "--at") for text in args.at]
    for name, block in system.blocks.items():
        lives, up = point_lives(block.lifetime, life_figures.percents(args)), block.log_availability
        reliability = [{"time": age, "reliability": float(block.lifetime.survival(age))} for age in ages]
        event = {"event": "system" if block is system.whole else "block", "name": name, "unit": system.unit}
        words = [name + ", the whole" * (block is system.whole) + f" (times in {system.unit})" * bool(system.unit)]
        words += life_figures.rows(lives)
        words += [
            f"  {f'reliability at {figure(age)}':<26}{float(block.lifetime.survival(age)):>14.6g}" for age in ages
        ]
        if up is not None:
            words.append(
                f"  {'availability':<26}{math.exp(up):>14.9g}   down {-math.expm1(up) * _MINUTES_A_YEAR:.3g} min a year"
            )
        figures = {"reliability": reliability, "availability": None if up is None else math.exp(up)}
        console.result({**event, **life_figures.life_fields(lives), **figures}, "\n".join(words))
    if args.plot:
        from export.report.life import plot_lifetimes

        lifetimes = {name: block.lifetime for name, block in system.blocks.items()}
        plot_lifetimes(lifetimes, system.unit).savefig(args.plot, dpi=100)
    return 0
