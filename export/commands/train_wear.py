"""Build a monitor of life consumed: solder fatigue and creep, and silicon wear-out, summed from the temperature.

boardlife train wear --temp temp -o wear.blm
boardlife train wear mission.csv --temp temp --frequency cpu_freq --model part.toml -o wear.blm
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from edge.bundle.reader import Bundle
from edge.commands import options
from edge.outputs.console import Console
from export.arrays import Array
from export.commands import training
from export.datasets.timed_rows import MAX_ROWS, drop_impossible, find_temperature, read_rows
from export.train.settings import Trained
from export.train.wear.model import PRESETS, Model, load_model
from export.train.wear.monitor import Supply, build_wear, mission_damages
from firmware_bridge.columns import Column, find_column, parse_header
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.log import Log
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import CELSIUS, format_age

_SUPPLIES = {"voltage": "V", "frequency": "MHz"}


def add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", metavar="FILE.toml", help="the mechanisms and their anchors")
    words = f"{', '.join(PRESETS)}; may be repeated (default, with no --model: SAC305 and CMOS)"
    parser.add_argument("--preset", action="append", default=[], metavar="NAME", help=words)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", nargs="*", metavar="LOG", help="a mission, whose life is then printed")
    add("--temp", default="", metavar="COL", help="the temperature (default: found, or temp)")
    add("--voltage", metavar="COL", help="the supply, in V unless its header names a unit")
    add("--frequency", metavar="COL", help="the clock, in MHz unless its header names a unit")
    add_model_options(parser)
    add("--period", type=options.duration, default=0.0, metavar="D", help="between samples (default: the logs', or 1s)")
    add("--window", type=options.duration, default=30 * 86400.0, metavar="D", help="of the recent rate (default: 30d)")
    training.add_interval_options(parser)
    training.add_output_options(parser)
    options.add_table_options(parser)


def _read(args: argparse.Namespace, warn: Warn) -> tuple[list[Column], str, list[Array]]:
    """The channels, the time column's name, and each log's rows."""
    wanted = [(args.temp or "temp", CELSIUS)]
    wanted += [(name, unit) for option, unit in _SUPPLIES.items() if (name := getattr(args, option))]
    columns, time, logs = [parse_header(name)._replace(unit=unit) for name, unit in wanted], "", list[Array]()
    for path in args.logs:
        with closing(Log(path, options.log_options(args, args.period), warn)) as log:
            if not logs:
                found = [find_temperature(log, args.temp, log.value_columns())]
                found += [find_column(log.columns, name, log.name) for name, _ in wanted[1:]]
                columns = [log.columns[i]._replace(unit=unit) for i, (_, unit) in zip(found, wanted)]
                time = log.columns[log.timeline.columns[0]].name if log.timeline else ""
            logs.append(read_rows(log, columns, MAX_ROWS - sum(map(len, logs)), holes_age=True))
        for column, readings in zip(columns, logs[-1][:, 2:].T):
            drop_impossible(readings, column, path, warn)
    if len({column.name for column in columns}) < len(columns):
        raise UsageError("--temp, --voltage and --frequency must be different columns")
    return columns, time, logs


def _supply(column: Column, logged: float, model: Model, warn: Warn) -> Supply:
    kind = next(option for option, unit in _SUPPLIES.items() if unit == column.unit)
    stated = [value for mechanism in model.mechanisms if (value := getattr(mechanism.anchor, kind))]
    usual = max(stated, default=logged)
    if not usual > 0:
        raise BoardlifeError(f"--{kind}: no anchor states its {column.unit}: add that to a life, or give a log")
    if logged and not usual / (2 if kind == "voltage" else 30) <= logged <= 2 * usual:
        raise BoardlifeError(
            f"{column.name} reaches {logged:g}, and the anchor is {usual:g} {column.unit}: name its unit in the header"
        )
    if not stated:
        warn(f"no anchor states its {kind}: taken as the log's highest, {usual:g} {column.unit}")
    return Supply(column.name, column.unit, usual, max(usual, logged))


def _report_mission(bundle: Bundle, model: Model, logs: Sequence[Array], console: Console) -> None:
    assert bundle.wear
    duration, damages = mission_damages(bundle, logs)
    parts = np.bincount(bundle.wear.parts, damages)[list(bundle.wear.parts)]
    worst = max(range(len(damages)), key=lambda i: (parts[i], damages[i]))
    lives = [duration / part if part else None for part in parts.tolist()]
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
    columns, time, logs = _read(args, console.warn)
    rows = np.vstack([np.zeros((1, 2 + len(columns))), *logs])
    steps = rows[rows[:, 0] > 0, 0]
    if logs and not len(steps):
        raise BoardlifeError(f"{args.logs[0]}: no time passes in it: check --time")
    supplies = [_supply(c, np.nanmax(values), model, console.warn) for c, values in zip(columns[1:], rows[:, 3:].T)]
    period = args.period or (float(np.median(steps)) if logs else 1.0)
    settings = training.forecasting(args)
    bundle = build_wear(model, columns[0].name, supplies, (time, period), args.window, settings)
    if model.presets:
        console.warn(
            f"presets ({', '.join(model.presets)}) are a starting point: anchor them to your part with --model"
        )
    if logs:
        _report_mission(bundle, model, logs, console)
    return training.finish(Trained(bundle, None), args.output, console)
