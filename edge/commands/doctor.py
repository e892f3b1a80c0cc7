"""List what this board offers and lacks, and what to do about each lack. It changes nothing.

The exit status is 1 if a check fails, so that the board cannot be monitored as it is, and otherwise 0.

  boardlife doctor
  boardlife doctor --state /data/boardlife --json
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.commands.doctor_checks import FAIL, WARNING, check_board
from edge.outputs.console import Console
from edge.state.storage import installed_folder


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--sysfs", nargs="?", const="/", default="/", metavar="ROOT", help="the folder that holds sys/ and proc/")
    add("--state", metavar="DIR", help="the state folder to check (default: the installed service's)")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    console, grades = Console(args.json), []
    for finding in check_board(args.sysfs, args.state or installed_folder()):
        line = f"{finding.grade:<8} {finding.check:<12} {finding.found}"
        advice = f"\n{'':<22}-> {finding.advice}" if finding.advice else ""
        console.result({"event": "check", **finding._asdict()}, line + advice)
        grades.append(finding.grade)
    failures, warnings = grades.count(FAIL), grades.count(WARNING)
    verdict = "This board cannot be monitored as it is" if failures else "This board can be monitored"
    event = {"event": "doctor", "failures": failures, "warnings": warnings}
    console.result(event, f"\n{verdict}. Failures: {failures}; warnings: {warnings}.")
    return 1 if failures else 0
