"""Build a monitor of life consumed: solder fatigue and creep, and silicon wear-out, summed from the temperature.

boardlife train wear --temp temp -o wear.blm
boardlife train wear --rating "87,600 hours at 105 C" --failed 1% -o wear.blm
boardlife train wear mission.csv --temp temp --frequency cpu_freq --model part.toml -o wear.blm
"""

from __future__ import annotations

import argparse
import math

from edge.commands import options
from edge.outputs.console import Console
from export.commands import training
from export.datasets.missions import read_missions
from export.train.settings import Trained
from export.train.wear.mission_life import SUPPLY_UNITS, MissionLife, find_supplies, median_period, mission_life
from export.train.wear.monitor import build_wear
from export.wear.model import PRESETS, Model, load_model
from export.wear.ratings import MAX_FAILED, MIN_FAILED
from firmware_bridge.units import format_age, format_life

_STEADY_C = (25.0, 65.0, 85.0, 105.0, 125.0)


def _share(text: str) -> float:
    try:
        share = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = math.nan
    if not MIN_FAILED <= share <= MAX_FAILED:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0.001% to 99%: write it like 1% or 0.01")
    return share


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
    add(
        "--temp",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the temperature column (default: found in the logs, or temp)",
    )
    add(
        "--voltage",
        action=training.OneColumn,
        metavar="COL",
        help="the column of the supply voltage, in V unless its header names a unit",
    )
    add(
        "--frequency",
        action=training.OneColumn,
        metavar="COL",
        help="the column of the clock frequency, in MHz unless its header names a unit",
    )
    add_model_options(parser)
    add(
        "--rating",
        metavar="LIFE",
        help='power-on hours at a junction temperature, such as "87,600 hours at 105 C" (default: as in the preset)',
    )
    add("--failed", type=_share, metavar="SHARE", help="the share of chips that fail within the rating (default: 1%%)")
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


def _report_steady(model: Model, console: Console) -> None:
    rating = model.rating
    temps = sorted({*_STEADY_C, *([rating.anchor.hot] if rating else [])})
    lives = {temp: life for temp in temps if (life := model.steady_life(temp)) < math.inf}
    if not lives:
        return
    rated = f", for a chip rated {rating.life} with {100 * rating.failed:g} % failed" if rating else ""
    lines = [f"Life at a steady temperature{rated}:"]
    for temp, life in lives.items():
        hours = f" ({float(f'{life / 3600:.4g}'):,.10g} hours)" if format_life(life) == format_age(life) else ""
        lines.append(f"  {temp:>5.4g} °C  {format_life(life)}{hours}")
    if any(format_life(life) != format_age(life) for life in lives.values()):
        lines.append("No rating supports a life over 30 years: other parts will limit the board first.")
    rows = [{"temperature": temp, "life": life} for temp, life in lives.items()]
    console.result({"event": "steady", "lives": rows}, "\n".join([*lines, ""]))


def _report_mission(mission: MissionLife, model: Model, console: Console) -> None:
    duration, damages, lives, worst = mission.duration, mission.damages, mission.lives, mission.worst
    rows = [
        {"name": mechanism.name, "damage": damage, "share": damage / (sum(damages) or 1), "life": life}
        for mechanism, damage, life in zip(model.mechanisms, damages, lives)
    ]
    life, name = lives[worst], model.mechanisms[worst].name if lives[worst] else None
    lines = [
        f"Repeated, these {format_age(duration)} "
        + (f"end life in {format_life(life)}, by {name}." if life else "do no damage.")
    ]
    lines += [
        f"  {mechanism.name:<22}{100 * damage:>9.3g} % of a life"
        + (f"; its part lasts {format_life(own)}" if own else "")
        for mechanism, damage, own in zip(model.mechanisms, damages, lives)
    ]
    event = {"event": "mission", "duration": duration, "life": life, "mechanism": name, "mechanisms": rows}
    console.result(event, "\n".join([*lines, ""]))


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    training.check_output(args.output, [*args.logs, args.model])
    model = load_model(args.model, args.preset, args.rating, args.failed)
    named = [(name, unit) for option, unit in SUPPLY_UNITS.items() if (name := getattr(args, option))]
    table_options = options.log_options(args, args.period)
    columns, time, logs = read_missions(args.logs, args.temp, named, table_options, console.warn)
    logged_period = median_period(logs, args.logs[0]) if logs else 1.0
    supplies = find_supplies(columns, logs, model, console.warn)
    settings = training.forecasting(args)
    bundle = build_wear(model, columns[0].name, supplies, (time, args.period or logged_period), args.window, settings)
    if model.presets:
        flags = "--rating or --model" if model.rating and args.rating is None else "--model"
        console.warn(
            f"presets ({', '.join(model.presets)}) are a starting point: anchor them to your part with {flags}"
        )
    if logs:
        _report_mission(mission_life(bundle, logs), model, console)
    _report_steady(model, console)
    return training.finish(Trained(bundle, None), args.output, console)
