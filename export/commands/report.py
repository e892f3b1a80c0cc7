"""Write one HTML page from a state folder, a trace or a bundle.

boardlife report /var/lib/boardlife -o report.html
boardlife report trace.csv soc.blm -o report.html
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence

from edge.bundle.reader import MAGIC
from edge.commands import options, status
from edge.outputs.console import Console
from edge.outputs.grades import Thresholds
from edge.state.checkpoint import read_checkpoint
from edge.state.liveness import stopped
from edge.state.slots import replace_file
from export.report import monitors
from export.report.page import render
from firmware_bridge.errors import UsageError, file_error
from firmware_bridge.sources.source import Warn


def configure(parser: argparse.ArgumentParser) -> None:
    help_text = "a state folder; or a trace, best with its bundles; or bundles"
    parser.add_argument("sources", nargs="*", metavar="SOURCE", help=help_text)
    parser.add_argument("--state", action="append", default=[], metavar="DIR", help="as a SOURCE")
    parser.add_argument(
        "-o", "--output", default="report.html", metavar="FILE", help="the page to write (default: report.html)"
    )
    status.add_thresholds(parser)
    options.add_json(parser)


def _is_bundle(path: str) -> bool:
    if os.path.isdir(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC or path.endswith(".blm")


def write_report(
    sources: Sequence[str], output: str, thresholds: Thresholds, stale_s: float | None, warn: Warn
) -> None:
    """Write the page for one state folder, or one trace with its bundles, or bundles alone. Raises BoardlifeError."""
    bundles, cause = list(filter(_is_bundle, sources)), ""
    others = [path for path in sources if path not in bundles]
    if len(others) > 1 or not sources:
        raise UsageError("give one state folder, or one trace, or bundles; for many boards, use `fleet`")
    if not others:
        reports = list(map(monitors.from_bundle, bundles))
    elif os.path.isdir(others[0]):
        saved = read_checkpoint(others[0], warn)
        reports, cause = monitors.from_state(saved, others[0]), stopped(others[0], saved.heartbeat, stale_s)
    else:
        reports = monitors.from_trace(others[0], bundles, warn)
    try:
        replace_file(output, render(reports, ", ".join(sources), thresholds, cause).encode(errors="replace"))
    except OSError as error:
        raise file_error(output, "write it", error) from None


def main(args: argparse.Namespace) -> int:
    console, sources = Console(args.json), args.state + args.sources
    options.refuse_overwrite(args.output, sources)
    write_report(sources, args.output, status.thresholds(args), args.stale, console.warn)
    console.result({"event": "report", "path": args.output}, f"The report is {args.output}")
    return 0
