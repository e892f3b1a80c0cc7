"""Build a monitor of life consumed: solder fatigue and creep, and silicon wear-out, summed from the temperature.

boardlife train wear --temp temp -o wear.blm
boardlife train wear mission.csv --temp temp --frequency cpu_freq --model part.toml -o wear.blm
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.outputs.console import Console
from export.commands import training
from export.datasets.missions import read_missions
from export.train.settings import Trained
from export.train.wear.mission_life import SUPPLY_UNITS, MissionLife, find_supplies, median_period, mission_life
from export.train.wear.monitor import build_wear
from export.wear.model import PRESETS, Model, load_model
from firmware_bridge.units import format_age


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add --model and --preset, which choose the wear mechanisms."""
    parser.add_argument(
        "--model", metavar="FILE.toml", help="a file of the wear mechanisms and the known lives that anchor them"
    )
    words = f"a built-in model: {', '.join(PRESETS)}; may be repeated (default, with no --model: SAC305 and CMOS)"
    parser.add_argument("--preset", action="append", default=[], metavar="NAME", help=words)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", nargs="*", metavar="LOG", help="the logs of a typical mission, for which the life is then printed")
    add("--temp", default="", metavar="COL", help="the temperature column (default: found in the logs, or temp)")
    add("--voltage", metavar="COL", help="the column of the supply voltage, in V unless its header names a unit")
    add("--frequency", metavar="COL", help="the column of the clock frequency, in MHz unless its header names a unit")
    add_model_options(parser)
    add(
        "--period",
        type=options.duration,
        default=0.0,
        metavar="D",
        help="the time between samples (default: as in the logs, or 1s)",
    )
    add(
        "--window",
        type=options.duration,
        default=30 * 86400.0,
        metavar="D",
        help="average the recent rate of wear over this long (default: 30d)",
    )
    training.add_interval_options(parser)
    training.add_output_options(parser)
    options.add_table_options(parser)


def _report_mission(mission: MissionLife, model: Model, console: Console) -> None:
    duration, damages, lives, worst = mission.duration, mission.damages, mission.lives, mission.worst
    rows = [
        {"name": mechanism.name, "damage": damage, "share": damage / (sum(damages) or 1), "life": life}
        for mechanism, damage, life in zip(model.mechanisms, damages, lives)
    ]
    life, name = lives[worst], model.mechanisms[worst].name if lives[worst] else None
    lines = [
        f"Repeated, these {format_age(duration)} "
        + (f"end life in {format_age(life)}, by {name}." if life else "do no damage.")
    ]
    lines += [
        f"  {mechanism.name:<22}{100 * damage:>9.3g} % of a life"
        + (f"; its part lasts {format_age(own)}" if own else "")
        for mechanism, damage, own in zip(model.mechanisms, damages, lives)
    ]
    event = {"event": "mission", "duration": duration, "life": life, "mechanism": name, "mechanisms": rows}
    console.result(event, "\n".join([*lines, ""]))


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    training.check_output(args.output, [*args.logs, args.model])
    model = load_model(args.model, args.preset)
    named = [(name, unit) for option, unit in SUPPLY_UNITS.items() if (name := getattr(args, option))]
    table_options = options.log_options(args, args.period)
    columns, time, logs = read_missions(args.logs, args.temp, named, table_options, console.warn)
    logged_period = median_period(logs, args.logs[0]) if logs else 1.0
    supplies = find_supplies(columns, logs, model, console.warn)
    settings = training.forecasting(args)
    bundle = build_wear(model, columns[0].name, supplies, (time, args.period or logged_period), args.window, settings)
    if model.presets:
        console.warn(
            f"presets ({', '.join(model.presets)}) are a starting point: anchor them to your part with --model"
        )
    if logs:
        _report_mission(mission_life(bundle, logs), model, console)
    return training.finish(Trained(bundle, None), args.output, console)
