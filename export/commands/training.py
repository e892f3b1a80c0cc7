"""What the `train` commands share: their forecasting options, and writing the result."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Iterable
from typing import Any

from edge.bundle.reader import load_bundle
from edge.commands import options
from edge.engines.onnx import model_path
from edge.outputs.bundle_info import bundle_event, describe_bundle
from edge.outputs.console import Console, print_error
from export.life.saved import load_fit
from export.train.bundle_files import check_model_paths, write_bundle
from export.train.settings import Forecasting, Trained
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.units import SECONDS


class OneColumn(argparse.Action):
    """The action of an option that names one column. The last one given counts, as scripts expect, with a warning.

    With a `cure`, the advice for one who wants several columns, a second is refused instead.
    """

    def __init__(self, *args: Any, cure: str = "", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._cure = cure

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, value: Any, option: str | None = None
    ) -> None:
        if (earlier := getattr(namespace, self.dest)) not in (self.default, value):
            if self._cure:
                raise argparse.ArgumentError(self, f"it takes one column, not both {earlier} and {value}: {self._cure}")
            print_error(f"warning: {option} takes one column: {value} is used, and not {earlier}")
        setattr(namespace, self.dest, value)


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add -o and --json."""
    parser.add_argument(
        "-o", "--output", required=True, metavar="X.blm", help="the bundle to write; X.onnx goes beside it"
    )
    options.add_json(parser)


def add_interval_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that every monitor's forecasts have: a prior, the step and the interval."""
    usual, prior = Forecasting(), parser.add_mutually_exclusive_group()
    prior.add_argument("--mttf", metavar="D", help="a new unit's life: a duration, or a number in the bundle's unit")
    prior.add_argument(
        "--prior", metavar="FILE", help="a new unit's life as a fit from `life fit -o`, in place of --mttf"
    )
    options.add_step(parser, usual.step)
    words = f"the share of outcomes that an interval should hold (default: {usual.level})"
    parser.add_argument("--interval", type=options.number(0.5, 0.999), default=usual.level, metavar="P", help=words)


def add_forecast_options(parser: argparse.ArgumentParser, max_bytes: int = Forecasting.max_bytes) -> None:
    """Add those of `add_interval_options`, and the options of a monitor with a library of curves."""
    usual, add = Forecasting(max_bytes=max_bytes), parser.add_argument
    add_interval_options(parser)
    words = "the quantile of remaining life to report (default: the median; 0.25 is late less often)"
    add("--quantile", type=options.number(0.01, 0.99), default=usual.quantile, metavar="Q", help=words)
    words = f"cluster the library of curves until the bundle is no larger than this (default: {usual.max_bytes})"
    add("--max-bytes", type=options.size, default=usual.max_bytes, metavar="N", help=words)


def add_method_option(parser: argparse.ArgumentParser) -> None:
    """Add --method, which chooses the forecaster."""
    words = "how to forecast: auto blends by cross-validation, dtw is similarity alone, trend needs no failed unit"
    parser.add_argument("--method", choices=("auto", "dtw", "trend"), default="auto", help=words)


def add_scheduler_option(parser: argparse.ArgumentParser) -> None:
    """Add --scheduler, for `parallel.scheduler`."""
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="send the work to this Dask cluster (default: all cores)"
    )


def _plot_path(text: str) -> str:
    if not (text.lower().endswith((".png", ".svg", ".pdf")) and os.path.isdir(os.path.dirname(text) or ".")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a .png, .svg or .pdf file in a folder that exists")
    return text


def add_plot_option(parser: argparse.ArgumentParser) -> None:
    """Add --plot, whose path is checked before any work is done."""
    parser.add_argument("--plot", type=_plot_path, metavar="FILE", help="draw the figures, as .png, .svg or .pdf")


def without_cycles(text: str) -> str:
    """`50` from `50cycles`; any other text as it is."""
    return re.sub(r"(?i)\s*cycles?\s*$", "", text)


def age(text: str, unit: str, option: str) -> float:
    """A duration, a number of cycles or a bare number, in a bundle's `unit`. Raises UsageError for another kind."""
    number = without_cycles(text)
    if number != text and unit in SECONDS:
        raise UsageError(f"{option} {text}: age here is a time, not a count of cycles, so give a duration")
    return options.age_in(number, unit, option)


def forecasting(args: argparse.Namespace, unit: str = "s") -> Forecasting:
    """The settings from whichever forecasting options the command has, for a bundle whose time is in `unit`."""
    given = {name: value for name in ("quantile", "max_bytes") if (value := vars(args).get(name))}
    mttf = age(args.mttf, unit, "--mttf") if args.mttf else None
    return Forecasting(args.step, args.interval, mttf=mttf, prior=load_fit(args.prior) if args.prior else None, **given)


def check_output(path: str, inputs: Iterable[str | None], source_model: str = "") -> None:
    """Refuse at once what would fail after the training, or destroy a user's file."""
    if path == model_path(path) or os.path.isdir(path) or not os.path.basename(path):
        raise UsageError(f"-o {path}: name the bundle, such as monitor.blm")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise BoardlifeError(f"{path}: its folder does not exist: create it first")
    options.refuse_overwrite(path, inputs)
    check_model_paths(path, source_model)


def finish(trained: Trained, path: str, console: Console, source_model: str = "") -> int:
    """Write the bundle, describe it as read back, and return the exit code."""
    write_bundle(trained, path, source_model)
    bundle = load_bundle(path)
    console.result(bundle_event(bundle, path), describe_bundle(bundle, path))
    return 0
