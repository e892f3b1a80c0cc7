"""Record that a part was replaced, or repaired. The old state is kept, in the folder's archive.

boardlife reset --state /var/lib/boardlife
boardlife reset --state /var/lib/boardlife --repair --monitor soc --note "fan cleaned"
boardlife reset --state /var/lib/boardlife --relearn --note "new enclosure"
"""

from __future__ import annotations

import argparse
import os
from contextlib import closing

from edge.bundle.reader import FLASH, WEAR
from edge.commands import options
from edge.outputs.console import Console
from edge.outputs.summary import summary_of
from edge.resume.migration import RELEARNING, REPAIR, REPLACEMENT
from edge.state import checkpoint
from edge.state.checkpoint import Entry, Json
from edge.state.cursor import Cursor
from edge.state.journal import Journal
from edge.state.slots import Folder
from firmware_bridge.errors import BoardlifeError

_IDENTITY, _COUNTS = ("name", "unit", "interval", "engine"), ("time", "samples", "gaps", "saturations")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--state", required=True, metavar="DIR", help="the folder of `run --state`")
    add("--repair", action="store_true", help="keep the age and the baseline, and start only the index anew")
    add("--relearn", action="store_true", help="keep the age, and let `run --learn` learn its reference again")
    add(
        "--monitor",
        action="append",
        default=[],
        metavar="NAME",
        help="a monitor to reset (default: all; for a repair, all but wear and flash)",
    )
    add("--note", default="", metavar="TEXT", help="for the report")
    options.add_json(parser)


def _status(old: Json, kind: str) -> Json:
    """Until the monitor runs again."""
    kept = {name: old[name] for name in _IDENTITY}
    kept |= {
        name: old[name] if kind != REPLACEMENT else type(old[name])() for name in _COUNTS
    }  # a new part starts at 0
    unknown = dict.fromkeys(("hi", "rul", "rul_low", "rul_high", "eol", *old.keys() & {"drift"}))
    flags = dict.fromkeys(("calibrated", "unlike_library", "degraded"), False)
    rest = {
        "provisional": True,
        "coverage": 0.0,
        "method": "none",
        "failed_sensors": [],
        "alarms": [],
        "reason": f"no sample since a {kind}",
    }
    return kept | unknown | flags | rest


def _reset(entry: Entry, kind: str, age: float, note: str, relearn: bool) -> Entry:
    waiting = entry.notes.get("reset")
    kind = next(own for own in (REPLACEMENT, REPAIR, RELEARNING) if own in (kind, waiting))  # the most thorough
    journal = Journal({"warnings": entry.notes["journal"]["warnings"]} if kind != REPLACEMENT else None)
    journal.warn(age * (kind != REPLACEMENT), f"a {kind} was recorded" + f": {note}" * bool(note))
    # What was learned of a board before its repair still stands, but what was only half learned does not.
    keeps = not relearn and "bundle" in entry.notes.get("learning", ())
    notes = {name: note for name, note in entry.notes.items() if keeps or name != "learning"}
    return entry._replace(notes=notes | {"reset": kind, "journal": journal.save()})


def main(args: argparse.Namespace) -> int:
    console, kind = Console(args.json), REPAIR if args.repair else RELEARNING if args.relearn else REPLACEMENT
    if not os.path.isdir(args.state):
        raise BoardlifeError(f"{args.state}: no saved state: there is nothing to reset")
    with closing(Folder(args.state, console.warn)) as folder:
        saved = checkpoint.read_checkpoint(args.state, lambda _: None)
        known = [entry.name for entry in saved.entries]
        learners = [
            entry.name for entry in saved.entries if "learning" in entry.notes or entry.notes.get("reset") == RELEARNING
        ]
        if args.relearn and not (learners and set(args.monitor) <= set(learners)):
            raise BoardlifeError(f"{args.state}: --relearn is only for the monitor of `run --learn`")
        names = (
            args.monitor
            or learners * args.relearn
            or [e.name for e in saved.entries if not args.repair or e.notes["metadata"]["kind"] not in (WEAR, FLASH)]
        )
        if not names or not set(names) <= set(known):
            raise BoardlifeError(f"{args.state}: name the monitors with --monitor; it has {', '.join(known)}")
        ages = {monitor["name"]: monitor["time"] for monitor in saved.summary["monitors"]}
        entries = [
            _reset(e, kind, ages.get(e.name, 0), args.note, args.relearn) if e.name in names else e
            for e in saved.entries
        ]
        summary = summary_of([_status(m, kind) if m["name"] in names else m for m in saved.summary["monitors"]])
        # A new part's log starts again from age 0.
        anew = kind == REPLACEMENT and set(names) == set(known) and not saved.cursor.counts_dates
        archive = folder.archive()
        folder.write(checkpoint.pack(checkpoint.Checkpoint(summary, {}, Cursor() if anew else saved.cursor, entries)))
    event = {"event": "reset", "kind": kind, "monitors": names, "archive": archive}
    console.result(event, f"A {kind} is recorded for {', '.join(names)}. The old state is in {archive}")
    return 0
