"""What the `train` commands share: their forecasting options, and writing the result."""

from __future__ import annotations

import argparse
import filecmp
import os
import zlib
from collections.abc import Iterable

from edge.bundle.reader import load_bundle
from edge.commands import options
from edge.engines.onnx import model_path
from edge.outputs.bundle_info import bundle_event, describe_bundle
from edge.outputs.console import Console
from edge.state.slots import replace_file
from export.life.saved import load_fit
from export.lower.bundle_writer import serialise
from export.train.settings import Forecasting, Trained
from firmware_bridge.errors import BoardlifeError, UsageError, file_error


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="X.blm", help="the bundle; X.onnx goes beside it")
    options.add_json(parser)


def add_interval_options(parser: argparse.ArgumentParser) -> None:
    usual, prior = Forecasting(), parser.add_mutually_exclusive_group()
    prior.add_argument("--mttf", metavar="D", help="a new unit's life: a duration, or a number in the bundle's unit")
    prior.add_argument("--prior", metavar="FILE", help="in its place, a fit from `life fit -o`")
    options.add_step(parser, usual.step)
    words = f"the share of outcomes that an interval should hold (default: {usual.level})"
    parser.add_argument("--interval", type=options.number(0.5, 0.999), default=usual.level, metavar="P", help=words)


def add_forecast_options(parser: argparse.ArgumentParser, max_bytes: int = Forecasting.max_bytes) -> None:
    usual, add = Forecasting(max_bytes=max_bytes), parser.add_argument
    add_interval_options(parser)
    words = "of remaining life to report (default: the median; 0.25 is late less often)"
    add("--quantile", type=options.number(0.01, 0.99), default=usual.quantile, metavar="Q", help=words)
    words = f"cluster the library until the bundle fits (default: {usual.max_bytes})"
    add("--max-bytes", type=options.size, default=usual.max_bytes, metavar="N", help=words)


def add_method_option(parser: argparse.ArgumentParser) -> None:
    words = "auto blends methods by cross-validation; dtw is similarity alone; trend needs no failed unit"
    parser.add_argument("--method", choices=("auto", "dtw", "trend"), default="auto", help=words)


def add_scheduler_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="send the work to this Dask cluster (default: all cores)"
    )


def _plot_path(text: str) -> str:
    if not (text.lower().endswith((".png", ".svg", ".pdf")) and os.path.isdir(os.path.dirname(text) or ".")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a .png, .svg or .pdf file in a folder that exists")
    return text


def add_plot_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=_plot_path, metavar="FILE", help="draw the figures, as .png, .svg or .pdf")


def forecasting(args: argparse.Namespace, unit: str = "s") -> Forecasting:
    """From whichever of these options the command has."""
    given = {name: value for name in ("quantile", "max_bytes") if (value := vars(args).get(name))}
    mttf = options.age_in(args.mttf, unit, "--mttf") if args.mttf else None
    return Forecasting(args.step, args.interval, mttf=mttf, prior=load_fit(args.prior) if args.prior else None, **given)


def _trend_path(path: str) -> str:
    return f"{os.path.splitext(path)[0]}.trend.onnx"


def _is_ours(beside: str, path: str) -> bool:
    """Whether an ONNX file beside this bundle is one that boardlife put there."""
    with open(beside, "rb") as file:
        data = file.read()
    try:
        origin = load_bundle(path).origin
    except BoardlifeError:
        origin = None
    return b"boardlife" in data[:32] or bool(origin and origin.checksum == zlib.crc32(data))


def check_output(path: str, inputs: Iterable[str | None], source_model: str = "") -> None:
    """Refuse at once what would fail after the training, or destroy a user's file."""
    if path == model_path(path) or os.path.isdir(path) or not os.path.basename(path):
        raise UsageError(f"-o {path}: name the bundle, such as monitor.blm")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise BoardlifeError(f"{path}: its folder does not exist: create it first")
    options.refuse_overwrite(path, inputs)
    for beside in (model_path(path), _trend_path(path)):
        if os.path.isfile(beside) and not _is_source(beside, source_model) and not _is_ours(beside, path):
            raise BoardlifeError(
                f"{beside}: another model has the name that this bundle's would take: choose another -o"
            )


def _is_source(path: str, source_model: str) -> bool:
    return os.path.isfile(source_model) and os.path.isfile(path) and filecmp.cmp(path, source_model, shallow=False)


def write(trained: Trained, path: str, source_model: str = "") -> None:
    """A user's own model that already lies beside the bundle is left as it is."""
    bundle, beside = trained.bundle, model_path(path)
    try:
        if trained.trend:
            replace_file(_trend_path(path), trained.trend.SerializeToString())
        if trained.model and bundle.origin:
            if not _is_source(beside, source_model):
                replace_file(beside, trained.model.SerializeToString())
            with open(beside, "rb") as file:
                bundle = bundle._replace(origin=bundle.origin._replace(checksum=zlib.crc32(file.read())))
        replace_file(path, serialise(bundle))
    except OSError as error:
        raise file_error(error.filename or path, "write it", error) from None


def finish(trained: Trained, path: str, console: Console, source_model: str = "") -> int:
    write(trained, path, source_model)
    bundle = load_bundle(path)
    console.result(bundle_event(bundle, path), describe_bundle(bundle, path))
    return 0
