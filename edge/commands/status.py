"""Report the state last saved. The exit status is 0 (ok), 1 (warning: an index of 0.8, or a failed sensor),
2 (critical: end of life) or 3 (unknown).

  boardlife status --state /var/lib/boardlife
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.outputs import text
from edge.outputs.console import Console
from edge.pipeline import Event
from edge.state import read_summary

_WORDS = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
_BY_URGENCY = (0, 3, 1, 2)
_WARNING_HI = 0.8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", required=True, metavar="DIR")
    options.add_json(parser)


def _grade(monitor: Event) -> int:
    if monitor["method"] == "observed":
        return 2
    if monitor["hi"] is None:
        return 3
    return int(monitor["degraded"] or (monitor["hi"] >= _WARNING_HI and not monitor["provisional"]))


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    summary = read_summary(args.state, console.warn)
    worst = max(summary["monitors"], key=lambda m: (_BY_URGENCY.index(_grade(m)), m["name"] == summary["limiting"]))
    verdict = f"{_WORDS[_grade(worst)]}: {text.describe_monitor(worst)}"
    console.result(summary, f"{verdict}\n{text.describe_summary(summary)}")
    return _grade(worst)
