"""What the `train` commands share: their forecasting options, and writing the result."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable

from edge.cli import UsageError
from edge.commands import options
from edge.outputs.console import Console
from edge.outputs.contents import bundle_event, describe_bundle
from edge.slots import replace_file
from export.bundle_writer import serialise
from export.train.settings import Forecasting, Trained
from firmware_bridge.errors import BoardlifeError, file_error


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="X.blm", help="the bundle; X.onnx goes beside it")
    options.add_json(parser)


def add_forecast_options(parser: argparse.ArgumentParser) -> None:
    usual, add = Forecasting(), parser.add_argument
    options.add_step(parser, usual.step)
    words = "of the nearest curves' lives (default: the median; 0.25 is late less often)"
    add("--quantile", type=options.number(0.01, 0.99), default=usual.quantile, metavar="Q", help=words)
    words = f"the share of outcomes that an interval should hold (default: {usual.level})"
    add("--interval", type=options.number(0.5, 0.999), default=usual.level, metavar="P", help=words)
    words = f"cluster the library until the bundle fits (default: {usual.max_bytes})"
    add("--max-bytes", type=options.size, default=usual.max_bytes, metavar="N", help=words)


def forecasting(args: argparse.Namespace, mttf: float | None) -> Forecasting:
    return Forecasting(args.step, args.interval, args.quantile, mttf, args.max_bytes)


def model_path(bundle_path: str) -> str:
    return os.path.splitext(bundle_path)[0] + ".onnx"


def check_output(path: str, inputs: Iterable[str | None]) -> None:
    """Refuse at once what would fail after the training."""
    if path == model_path(path) or os.path.isdir(path) or not os.path.basename(path):
        raise UsageError(f"-o {path}: name the bundle, such as monitor.blm")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise BoardlifeError(f"{path}: its folder does not exist: create it first")
    options.refuse_overwrite(path, inputs)


def write(trained: Trained, path: str) -> None:
    for target, data in (
        (model_path(path), trained.model.SerializeToString()),
        (path, serialise(trained.bundle)),
    ):
        try:
            replace_file(target, data)
        except OSError as error:
            raise file_error(target, "write it", error) from None


def finish(trained: Trained, path: str, console: Console) -> int:
    write(trained, path)
    console.result(bundle_event(trained.bundle, path), describe_bundle(trained.bundle, path))
    return 0
