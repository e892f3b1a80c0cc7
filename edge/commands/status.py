"""Report the state last saved, as a Nagios plugin does. The exit status is 0 (ok), 1 (warning), 2 (critical) or
3 (unknown, as when the monitor has stopped).

  boardlife status
  boardlife status --state /var/lib/boardlife --warning-life 1y --critical-life 90d
"""

from __future__ import annotations

import argparse
import re

from edge.commands import options
from edge.outputs import text
from edge.outputs.console import Console
from edge.outputs.grades import ALARM_GRADES, CRITICAL, UNKNOWN, Thresholds, alarms, life_limits, worst
from edge.state.checkpoint import Json, read_checkpoint
from edge.state.liveness import stopped
from edge.state.lock import is_locked
from edge.state.storage import disk_fault, installed_folder
from firmware_bridge.errors import BoardlifeError, UsageError, file_error
from firmware_bridge.typed import NoReturn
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


def _unknown(cause: str) -> str:
    """The line for a check that failed. Nagios shows only stdout."""
    return "UNKNOWN: " + re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cause).replace("|", "/")


def configure(parser: argparse.ArgumentParser) -> None:
    def refuse(message: str) -> NoReturn:
        print(_unknown(message))
        raise UsageError(message)

    parser.error = refuse  # type: ignore[method-assign]
    parser.add_argument("--state", metavar="DIR", help="the folder of `run --state` (default: the installed service's)")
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


def _report(args: argparse.Namespace, folder: str) -> int:
    console, limits = Console(args.json), thresholds(args)
    try:
        summary, heartbeat, *_ = read_checkpoint(folder, console.warn, whole=False)
        cause = stopped(folder, heartbeat, args.stale, is_service=not args.state)
        fault = disk_fault(folder) if cause and is_locked(folder) else ""
    except OSError as error:
        raise file_error(folder, "read the state", error) from None
    assessment = worst(summary, limits, bool(cause))
    if fault:  # a restart would only lose what it has not saved
        mend = f"Make {folder} writable" if assessment.level == UNKNOWN else assessment.advice
        assessment = assessment._replace(advice=f"{mend}. The monitor runs, but its disk is {fault}, and {cause}")
    first = text.describe_assessment(assessment, "" if fault else cause).replace("|", "/")
    details = text.describe_summary(summary).replace("|", "/")
    performance = " ".join(_performance(own, limits) for own in summary["monitors"])
    console.result(summary | ({"stopped": cause} if cause else {}), f"{first} | {performance}\n{details}")
    return assessment.level


def main(args: argparse.Namespace) -> int:
    try:
        return _report(args, args.state or installed_folder())
    except BoardlifeError as error:
        Console(args.json).print_text(_unknown(str(error)))
        raise
