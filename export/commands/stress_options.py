"""The options --stress and --use of the commands for curves, and the fit as JSON."""

from __future__ import annotations

import argparse

from edge.bundle.stress import MAX_STRESSES
from edge.commands import options
from edge.events import Event
from export.commands.stress_arguments import stress_law, use_level
from export.datasets.curves import CurveTable
from export.life.stress import LAWS
from export.train.curves.loading import Loading, read_loading
from export.train.curves.stress import StressFit
from firmware_bridge.errors import UsageError


def add_stress_options(parser: argparse.ArgumentParser) -> None:
    """Add --stress and --use."""
    words = f"a stress column and its acceleration law ({', '.join(LAWS)}); may be repeated"
    parser.add_argument("--stress", action="append", default=[], type=stress_law, metavar="COL:LAW", help=words)
    words = "the level of a stress in service; give one for each --stress"
    parser.add_argument("--use", action="append", default=[], type=use_level, metavar="COL=X", help=words)


def loading(args: argparse.Namespace, table: CurveTable) -> Loading | None:
    """The stresses that the options name, if any. Raises UsageError, or BoardlifeError for the table."""
    if not args.stress:
        if args.use:
            raise UsageError("--use needs --stress")
        return None
    if len(args.stress) > MAX_STRESSES:
        raise UsageError(f"--stress is given {len(args.stress)} times, and a bundle takes {MAX_STRESSES}")
    if not (args.value and (args.unit or len(table.curves) > 1)):
        raise UsageError("--stress needs --value, and either --unit or a file for each unit")
    return read_loading(args.tables, args.unit, args.stress, args.use, table, options.log_options(args))


def fit_fields(fit: StressFit) -> Event:
    """What the `bundle` event gains."""
    stresses = [
        {"name": stress.column.name, "law": stress.law, "use": use, LAWS[stress.law]: value, "bounds": bounds}
        for stress, use, (value, *bounds) in zip(fit.loading.stresses, fit.loading.use.tolist(), fit.parameters())
    ]
    life, *bounds = fit.life or (None, None, None)
    return {"stresses": stresses, "life_at_use": life, "life_at_use_bounds": bounds, "confidence": fit.level}
