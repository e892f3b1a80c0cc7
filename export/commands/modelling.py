"""What the commands for regression models share: their options, and reading a table of examples."""

from __future__ import annotations

import argparse

from edge.commands import options
from export.commands import training
from export.datasets.designs import DesignTable, TimeBase, read_designs
from export.train.model_bundle import Target, Watch
from firmware_bridge.errors import UsageError
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import SECONDS


def _percentage(text: str) -> float:
    return options.number(1e-7, 50)(text.strip().removesuffix("%")) / 100


def _span(text: str) -> str:
    """A duration or a number of cycles, which is checked now and converted once the table's unit is known."""
    options.duration(training.without_cycles(text))
    return text.strip()


def _window(text: str | None, unit: str) -> float | None:
    """In the unit of age. Where that is a time, a bare number is seconds."""
    if text and unit in SECONDS and text == training.without_cycles(text):
        return options.duration(text) / SECONDS[unit]
    return training.age(text, unit, "--window") if text else None


def add_lowering_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that choose a model's inputs and control its quantization."""
    add = parser.add_argument
    add(
        "--input",
        action="append",
        default=[],
        metavar="COL",
        help="an input column; repeat it for each, in order (default: found in the table)",
    )
    words = "the error that quantization may add, in per cent of the output's range (default: 0.1%%)"
    add("--tolerance", type=_percentage, default=Target().tolerance, metavar="P%", help=words)
    add("--table", action="store_true", dest="as_table", help="compile the model into one interpolated table")
    options.add_table_options(parser, timed=False)


def add_watch_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that make a regression model into a monitor."""
    add, finite = parser.add_argument, options.number(-1e30, 1e30)
    add("--threshold", type=finite, metavar="X", help="make it a monitor, whose life ends at this output")
    add(
        "--start",
        type=finite,
        metavar="X",
        help="the output when new (default: the one in the data that is farthest from the threshold)",
    )
    add(
        "--window",
        type=_span,
        metavar="D",
        help="average the health index over this long, or this many cycles (default: no averaging)",
    )
    training.add_interval_options(parser)


def read_table(path: str, args: argparse.Namespace, warn: Warn) -> DesignTable:
    """The table of examples. Raises UsageError first if a monitor's options come without --threshold."""
    given = vars(args)
    if (
        given.get("threshold") is None
        and given.get("predicts") != "rul"
        and any(given.get(name) is not None for name in ("start", "window", "mttf", "prior"))
    ):
        raise UsageError("--start, --window, --mttf and --prior describe a monitor: give --threshold too")
    return read_designs(path, options.decimal_mark(args), warn, given.get("unit", ""), given.get("time", ""))


def make_target(args: argparse.Namespace, table: DesignTable, used: list[int], unit: str = "") -> Target:
    """What the options ask of the bundle, whose output is in `unit`. A column in `used` is the age only by --time."""
    watch = None
    if vars(args).get("threshold") is not None:
        pace = TimeBase() if table.time in used and not vars(args).get("time") else table.pace
        forecasting = training.forecasting(args, pace.unit)
        watch = Watch(args.threshold, args.start, _window(args.window, pace.unit), pace, forecasting)
    return Target(args.tolerance, args.as_table, watch, unit)
