"""Option types and groups that commands share."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Callable, Iterable

from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.typed import TYPE_CHECKING
from firmware_bridge.units import SECONDS, parse_duration

if TYPE_CHECKING:
    from firmware_bridge.sources.logs.log import LogOptions


def duration(text: str) -> float:
    """An option's type: seconds, from a text such as `90s` or `2d`."""
    try:
        return parse_duration(text)
    except BoardlifeError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def age_in(text: str, unit: str, option: str) -> float:
    """A duration, or a bare number in the unit at hand."""
    if text[-1:].isdigit():
        return parse_duration(text)
    if unit not in SECONDS:
        raise UsageError(f"{option} {text}: age here is not in a unit of time, so give a bare number")
    return parse_duration(text) / SECONDS[unit]


def number(low: float = -math.inf, high: float = math.inf) -> Callable[[str], float]:
    """An option's type: a finite number within these bounds."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and low <= value <= high):
            bounds = f" from {low:g} to {high:g}" if math.isfinite(high) else ""
            raise argparse.ArgumentTypeError(f"{text!r} is not a number{bounds}")
        return value

    return parse


def count(text: str) -> int:
    """An option's type: a whole number above zero."""
    if not (text.isascii() and text.isdigit() and len(text) < 19 and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def seed(text: str) -> int:
    """An option's type: a whole number from zero."""
    return 0 if text == "0" else count(text)


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add `--json`."""
    parser.add_argument("--json", action="store_true", help="print JSON Lines")


def add_step(parser: argparse.ArgumentParser, default: float) -> None:
    """Add `--step`. A default of 0 stands for the bundle's own."""
    help_text = f"the rise of the index between forecasts (default: {default or 'as trained'})"
    parser.add_argument("--step", type=number(0.01, 1), default=default, metavar="X", help=help_text)


def add_table_options(parser: argparse.ArgumentParser, timed: bool = True) -> None:
    """Add `--decimal` and, for a table that is `timed`, `--time`, `--dates` and `--series`."""
    group = parser.add_argument_group("reading tables")
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, if a file leaves it open")
    if timed:
        group.add_argument("--time", default="", metavar="COL", help="the time column, or none (default: found)")
        group.add_argument("--dates", choices=("dmy", "mdy"), help="day or month first, if a file leaves it open")
        words = "the column that names each row's series, or none (default: found)"
        group.add_argument("--series", default="", metavar="COL", help=words)


def decimal_mark(args: argparse.Namespace) -> str:
    """The character that `--decimal` names, or "" to find it from the file."""
    return {"point": ".", "comma": ",", None: ""}[args.decimal]


def log_options(args: argparse.Namespace, period_s: float = 0.0, likely_time: str = "") -> LogOptions:
    """How to read a log, from the options of `add_table_options`."""
    from firmware_bridge.sources.logs.log import LogOptions

    return LogOptions(args.time, likely_time, period_s, decimal_mark(args), args.dates or "", args.series)


def refuse_overwrite(output: str | None, inputs: Iterable[str | None]) -> None:
    """Raise BoardlifeError if the output is one of the inputs."""
    for path in filter(None, inputs):
        if output and os.path.isfile(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise BoardlifeError(f"{output}: writing it would destroy the input {path}: name another file")


def size(text: str) -> int:
    """Bytes, from `4096`, `32kB` or `1MiB`."""
    digits = text.lower().rstrip("kmib ")
    factors = {"": 1, "k": 1000, "ki": 1 << 10, "m": 10**6, "mi": 1 << 20}
    factor = factors.get(text.lower()[len(digits) :].strip().removesuffix("b"))
    if factor is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size: write it like 4096 or 32kB")
    return count(digits) * factor
