"""Leave units out, run them through a bundle trained on the rest, and score the remaining life at their rows.

boardlife evaluate sensors engines.csv --unit unit --time cycle --condition altitude --horizon 125
"""

from __future__ import annotations

import argparse
import math

from edge.commands import options
from edge.events import Event
from edge.outputs.console import Console
from export.commands.train_sensors import add_sensor_options, read_problem
from export.evaluate.sensors import Score, leave_out, score
from export.train.sensors.monitor import MIN_UNITS, default_horizon, require_failures
from export.train.sensors.selection import select
from firmware_bridge.units import format_age


def configure(parser: argparse.ArgumentParser) -> None:
    add_sensor_options(parser)
    words = "the groups of units that are left out in turn (default: 5)"
    parser.add_argument("--folds", type=int, choices=range(2, 21), default=5, metavar="K", help=words)
    options.add_json(parser)


def _fields(own: Score) -> Event:
    return {
        "rows": own.rows,
        "rmse": own.rmse,
        "bias": own.bias,
        "baseline_rmse": own.baseline_rmse,
        "coverage_percent": 100 * own.coverage,
        "width": own.width,
    }


def _table(bands: list[Score], whole: Score, level: float) -> str:
    titles = [
        f"{own.start:.4g} to {own.stop:.4g}" if math.isfinite(own.stop) else f"{own.start:.4g} or more" for own in bands
    ]
    rows = [("true remaining life", "rows", "RMSE", "bias", "by age alone", f"{100 * level:g} % held", "their width")]
    for title, own in zip([*titles, "all"], [*bands, whole]):
        errors = f"{own.rmse:.4g}", f"{own.bias:+.3g}", f"{own.baseline_rmse:.4g}"
        rows.append((title, f"{own.rows:,}", *errors, f"{100 * own.coverage:.0f} %", f"{own.width:.4g}"))
    return "\n".join(f"{title:<24}" + "".join(f"{cell:>14}" for cell in cells) for title, *cells in rows)


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    table, horizon, settings = read_problem(args, console.warn)
    require_failures(table, MIN_UNITS + 1)
    dropped, horizon = select(table, console.warn)[2], horizon or default_horizon(table)
    *bands, whole = score(leave_out(table, horizon, settings, args.folds), horizon)
    units, capped = sum(unit.failed for unit in table.units), format_age(horizon, table.time.unit or table.time.name)
    event = {"event": "evaluation", "units": units, "horizon": horizon, "dropped": dropped, **_fields(whole)}
    event["bands"] = [{"from": own.start, **_fields(own)} for own in bands]
    lines = [f"{units} units, each under a bundle that never saw it. Errors have both sides capped at {capped}."]
    lines += [f"Dropped: {dropped}."] * bool(dropped)
    console.result(event, "\n".join([*lines, "", _table(bands, whole, settings.level)]))
    return 0
