"""Rank many boards by their state folders, worst first, and give the failures to expect.

boardlife fleet boards/ --period 1y
"""

from __future__ import annotations

import argparse
import os
import sys

from edge.commands import options, status
from edge.events import Event
from edge.outputs.console import Console
from edge.outputs.grades import GRADE_NAMES
from edge.outputs.table import header_line, number_line, text_cell
from export.deploy.fleet import Board, expected_failures, find_boards, read_board
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.units import format_age, format_life

_TEXTS, _NUMBERS = (
    ("path", "status", "monitor", "unit", "stopped"),
    ("hi", "time", "rul", "rul_low", "rul_high", "chance"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", nargs="+", metavar="DIR", help="state folders, or folders of them")
    add(
        "--period",
        type=status.life,
        default="1y",
        metavar="D",
        help="expect failures within this operating time (default: 1y)",
    )
    add("--top", type=options.count, metavar="N", help="list only the worst")
    add("--csv", action="store_true", help="print the list as CSV")
    status.add_thresholds(parser)
    options.add_json(parser)


def _event(board: Board) -> Event:
    own = {name: board.monitor[name] for name in ("unit", *_NUMBERS[:-1])}
    named = {
        "event": "board",
        "path": board.path,
        "status": GRADE_NAMES[board.grade].lower(),
        "monitor": board.monitor["name"],
    }
    state = {"chance": board.chance, "stopped": board.stopped or None, "alarms": board.alarms, "advice": board.advice}
    return named | own | state


def _row(event: Event) -> str:
    index = "-" if event["hi"] is None else f"{event['hi']:.2f}"
    left = "unknown" if event["rul"] is None else format_life(event["rul"], event["unit"]) if event["rul"] else "none"
    chance = "-" if event["chance"] is None else f"{event['chance']:.0%}"
    note = "".join(f"; {kind} alarm" for kind in event["alarms"])
    note += f"; stopped: {event['stopped']}" if event["stopped"] else ""
    advice = "" if event["status"] == "ok" else f": {event['advice']}"
    return f"{event['status']:<9}{index:>6}{left:>16}{chance:>8}  {event['path']} ({event['monitor']}{note}){advice}"


def _csv_row(event: Event) -> str:
    numbers = number_line(event[name] for name in _NUMBERS).rstrip("\n")
    texts = (text_cell(event[name] or "") for name in _TEXTS)
    return ",".join([*texts, numbers, text_cell(" ".join(event["alarms"])), text_cell(event["advice"])]) + "\n"


def main(args: argparse.Namespace) -> int:
    if args.csv and args.json:
        raise UsageError("give --csv or --json, not both")
    console, thresholds, boards, unreadable = Console(args.json), status.thresholds(args), [], []
    for path in {os.path.realpath(path): path for given in args.folders for path in find_boards(given)}.values():
        try:
            boards.append(read_board(path, thresholds, args.period, args.stale, console.warn))
        except BoardlifeError as error:
            unreadable.append(path)
            console.warn(str(error))
    if not boards:
        raise BoardlifeError(f"{args.folders[0]}: no board's state could be read: give the folders of `run --state`")
    events = [_event(board) for board in sorted(boards, key=lambda board: board.rank)[: args.top]]
    if args.csv:
        sys.stdout.write(header_line([*_TEXTS, *_NUMBERS, "alarms", "advice"]))
        sys.stdout.writelines(map(_csv_row, events))
        return 0
    console.print_text(f"{'status':<9}{'index':>6}{'remaining':>16}{'chance':>8}  board")
    for event in events:
        console.result(event, _row(event))
    (mean, spread), alarmed = expected_failures(boards), sum(bool(board.alarms) for board in boards)
    unknown = sum(board.chance is None and not board.alarms for board in boards)
    ended, period = sum(board.left == 0 for board in boards), format_age(args.period[0], "s" * args.period[1])
    total = {
        "event": "fleet",
        "boards": len(boards),
        "period": args.period[0],
        "expected_failures": mean,
        "spread": spread,
    }
    words = f"\nExpect {mean:,.1f} ± {spread:,.1f} of {len(boards):,} to fail within {period} of operation."
    counts = {
        "Of those, already ended": ended,
        "With an alarm": alarmed,
        "With no forecast": unknown,
        "Unreadable": len(unreadable),
    }
    words += "".join(f" {name}: {count:,}." for name, count in counts.items() if count)
    console.result(
        total | {"ended": ended, "alarmed": alarmed, "no_forecast": unknown, "unreadable": unreadable}, words
    )
    return 0
