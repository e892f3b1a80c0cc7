"""Report the state last saved, as a Nagios plugin does. The exit status is 0 (ok), 1 (warning), 2 (critical) or
3 (unknown, as when the monitor has stopped).

  boardlife status --state /var/lib/boardlife --warning-life 1y --critical-life 90d
"""

from __future__ import annotations

import argparse
import re

from edge.commands import options
from edge.outputs import text
from edge.outputs.console import Console
from edge.outputs.grades import ALARM_GRADES, CRITICAL, Thresholds, alarms, life_limits, worst
from edge.state.checkpoint import Json, read_checkpoint
from edge.state.liveness import stopped
from firmware_bridge.errors import UsageError
from firmware_bridge.units import SECONDS


def life(written: str) -> tuple[float, bool]:
    """A number, and whether it is seconds and not the monitor's own unit."""
    return options.duration(written), not written[-1:].isdigit()


def add_thresholds(parser: argparse.ArgumentParser) -> None:
    """Add the options that set when a board is a warning, critical or stale."""
    add = parser.add_argument
    for name, usual in zip(("warning", "critical"), Thresholds().hi):
        help_text = f"from this index (default: {usual:g})"
        add(f"-{name[0]}", f"--{name}", type=options.number(0, 1), metavar="X", help=help_text)
        help_text = "below this remaining life" + " (with neither: a tenth of a life)" * (name == "warning")
        add(f"--{name}-life", type=life, metavar="D", help=help_text)
    help_text = "stopped, with no save for this long (default: an hour, for a live source)"
    add("--stale", type=options.duration, metavar="D", help=help_text)


def thresholds(args: argparse.Namespace) -> Thresholds:
    """From the options of `add_thresholds`. Raises UsageError if they are out of order."""
    warning, critical = Thresholds().hi
    critical = critical if args.critical is None else args.critical
    warning = min(warning, critical) if args.warning is None else args.warning
    lives = args.warning_life, args.critical_life
    if warning > critical or (all(lives) and lives[0][1] == lives[1][1] and lives[0] < lives[1]):
        raise UsageError("a warning must come before the critical state: swap the thresholds")
    return Thresholds((warning, critical), lives)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", required=True, metavar="DIR", help="the folder of `run --state`")
    add_thresholds(parser)
    options.add_json(parser)


def _plain(value: float | None) -> str:
    """With no exponent."""
    return "" if value is None else f"{value:.{9 if value < 1000 else 3}f}".rstrip("0").rstrip(".")


def _performance(monitor: Json, limits: Thresholds) -> str:
    name, seconds = re.sub(r"['=|\s]", "_", monitor["name"]), SECONDS.get(monitor["unit"])
    left, *lives = (own and own * (seconds or 1) for own in (monitor["rul"], *life_limits(monitor, limits)))
    ranges = ";".join(_plain(own) + ":" * bool(own) for own in lives)
    rul = _plain(left) + "s" * bool(seconds) if left is not None else "U"
    hi = ";".join([_plain(monitor["hi"]) or "U", *map(_plain, limits.hi)])
    flags = (  # a threshold of 0 alerts at any value above it
        f"'{name}_{kind}_alarm'={int(kind in alarms(monitor))};{';0' if level == CRITICAL else '0;'};0;1"
        for kind, level in ALARM_GRADES.items()
    )
    return " ".join([f"'{name}_hi'={hi};0;1", f"'{name}_rul'={rul};{ranges};0", *flags])


def main(args: argparse.Namespace) -> int:
    console, limits = Console(args.json), thresholds(args)
    summary, heartbeat, *_ = read_checkpoint(args.state, console.warn, whole=False)
    cause = stopped(args.state, heartbeat, args.stale)
    assessment = worst(summary, limits, bool(cause))
    first, details = (
        own.replace("|", "/") for own in (text.describe_assessment(assessment, cause), text.describe_summary(summary))
    )
    performance = " ".join(_performance(own, limits) for own in summary["monitors"])
    console.result(summary | ({"stopped": cause} if cause else {}), f"{first} | {performance}\n{details}")
    return assessment.level
