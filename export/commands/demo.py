"""Watch a simulated board through a summer, a fan that stops and slow wear; then packages that delaminate; and report.

boardlife demo --out boardlife-demo
"""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import shlex
import shutil
import tempfile
from typing import NamedTuple

import numpy as np

from edge import Monitor, cli
from edge.events import Event
from edge.outputs.console import Console
from edge.outputs.text import describe_event, describe_monitor
from export.arrays import Array
from export.commands.table import COMMANDS
from export.report.convergence import plot_alarms, plot_life
from export.simulate.qfn.package import Package
from export.simulate.qfn.runs import write_runs
from export.simulate.soc import DAY_S, HOTTEST_C, ROOM_C, YEAR_S, Board, write_log
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.units import format_age

_PERIOD_S, _FAN_PERIOD_S, _FAN_STOPS_S = 900.0, 60.0, 20 * DAY_S
_PACKAGES, _POINTS_DRAWN, _DPI = 12, 1000, 110


class _Replay(NamedTuple):
    """Of a monitor through a log, at the points that a plot draws."""

    events: list[Event]
    statuses: list[Event]
    means: dict[str, Array]  # of each column, since the point before

    def series(self, field: str) -> Array:
        return np.array([status[field] for status in self.statuses], float)

    def settled(self, field: str) -> Array:
        """NaN while the index is provisional."""
        return np.where(self.series("provisional"), np.nan, self.series(field))

    def of(self, kind: str) -> list[Event]:
        return [event for event in self.events if event["event"] == kind]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default="boardlife-demo",
        metavar="DIR",
        help="the folder for its logs, bundles and plots (default: boardlife-demo)",
    )


def _output_of(*command: str) -> str:
    """What a command prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as errors:
        if cli.main(command, COMMANDS):
            raise BoardlifeError(errors.getvalue().strip().removeprefix("boardlife: "))
    return out.getvalue().rstrip()


def _echo(console: Console, *command: str) -> None:
    console.print_text(f"\n$ boardlife {shlex.join(command)}")


def _run_and_show(console: Console, *command: str) -> None:
    _echo(console, *command)
    console.print_text(_output_of(*command))


def _replay_log(bundle: str, path: str, console: Console, true_eol: float | None = None) -> _Replay:
    """Run the monitor through the log, whose first column is time, and print its events."""
    _echo(console, "run", bundle, "--log", path)
    table = np.genfromtxt(path, delimiter=",", names=True)
    names, blocks = table.dtype.names or (), np.array_split(table, min(_POINTS_DRAWN, len(table)))
    monitor, events, statuses = Monitor.load(bundle), [], []
    for block in blocks:
        events += monitor.update_block(block[names[0]].tolist(), {name: block[name].tolist() for name in names[1:]})
        statuses.append(monitor.status())
    for event in events:
        if event["event"] == "forecast" and true_eol and event["eol"]:
            console.print_text(f"{describe_event(event):<94} end off by {event['eol'] / true_eol - 1:+.0%}")
        elif "switched off" not in event.get("message", ""):
            console.event(event)
    return _Replay(events, statuses, {name: np.array([block[name].mean() for block in blocks]) for name in names})


def _show_alarms(replay: _Replay, plot: str, title: str, console: Console) -> None:
    panels = {"room": replay.means["ambient"], "chip": replay.means["temp"], "drift": replay.settled("drift")}
    plot_alarms(replay.series("time") / DAY_S, panels, replay.of("alarm"), title).savefig(plot, dpi=_DPI)
    console.print_text(f"At the end, {describe_monitor(replay.statuses[-1])}\nThe plot is {plot}")


def _show_life(bundle: str, log: str, true_eol: float, plot: str, title: str, console: Console) -> None:
    replay = _replay_log(bundle, log, console, true_eol)
    unit = ("years", YEAR_S) if true_eol > YEAR_S else ("days", DAY_S)
    figure = plot_life(replay.series("time"), replay.settled("hi"), replay.of("forecast"), true_eol, unit, title)
    figure.savefig(plot, dpi=_DPI)
    console.print_text(f"\nThe simulator's true end of life is at {format_age(true_eol)}.\nThe plot is {plot}")


def _train(folder: str, console: Console) -> None:
    log, bundle = (os.path.join(folder, name) for name in ("healthy.csv", "soc.blm"))
    console.print_text("1. Training, on two January days of a simulated healthy board.")
    write_log(Board("none", seed=1), 2 * DAY_S, 10.0, log)
    limits = "--max-reference", f"{HOTTEST_C:g}", "--room", f"{ROOM_C:g}"
    _run_and_show(console, "train", "thermal", log, *limits, "--mttf", "5y", "-o", bundle)


def _summer(folder: str, console: Console) -> None:
    log, bundle, plot = (os.path.join(folder, name) for name in ("summer.csv", "soc.blm", "summer.png"))
    console.print_text("\n2. A summer: a simulated healthy board, from January to December.")
    write_log(Board("none", seed=3), YEAR_S, _PERIOD_S, log)
    replay = _replay_log(bundle, log, console)
    room, alarms, forecasts = replay.means["ambient"], len(replay.of("alarm")), len(replay.of("forecast"))
    console.print_text(
        f"The room ranged from {room.min():.0f} to {room.max():.0f} °C. Alarms: {alarms}. Forecasts: {forecasts}."
    )
    _show_alarms(replay, plot, "A simulated healthy board's year", console)


def _fan(folder: str, console: Console) -> None:
    log, bundle, plot = (os.path.join(folder, name) for name in ("fan.csv", "soc.blm", "fan.png"))
    console.print_text(f"\n3. A fault: a simulated board whose fan stops after {format_age(_FAN_STOPS_S)}.")
    write_log(Board("none", seed=4, fan_stops_s=_FAN_STOPS_S), _FAN_STOPS_S + 10 * DAY_S, _FAN_PERIOD_S, log)
    replay = _replay_log(bundle, log, console)
    delays = [alarm["time"] - _FAN_STOPS_S for alarm in replay.of("alarm") if alarm["time"] >= _FAN_STOPS_S]
    console.print_text(
        f"\nThe alarm came {format_age(delays[0])} after the fan stopped." if delays else "\nNo alarm came."
    )
    _show_alarms(replay, plot, f"A simulated board whose fan stops after {format_age(_FAN_STOPS_S)}", console)


def _wear(folder: str, console: Console) -> None:
    log, bundle, plot = (os.path.join(folder, name) for name in ("ageing.csv", "soc.blm", "forecast.png"))
    console.print_text("\n4. Slow wear: a simulated board whose cooling decays ever faster for three years.")
    board = Board("accelerating", seed=2)
    write_log(board, 1.1 * board.life_s, _PERIOD_S, log)
    _show_life(bundle, log, board.life_s, plot, "A simulated board's thermal drift", console)


def _delamination(folder: str, console: Console) -> None:
    known, new, bundle, plot = (os.path.join(folder, name) for name in ("runs", "new", "qfn.blm", "delamination.png"))
    console.print_text(
        f"\n5. Delamination: {_PACKAGES} simulated QFN packages under thermal cycling, and one more to watch."
    )
    for path in (known, new):
        os.makedirs(path, exist_ok=True)
    write_runs(Package(), _PACKAGES, 1, known)
    ((log, life),) = write_runs(Package(), 1, 2, new).items()
    _run_and_show(console, "train", "delamination", known, "-o", bundle)
    _show_life(bundle, log, life, plot, "A simulated package's delamination", console)


def _report(folder: str, console: Console) -> None:
    names = "ageing.csv", "soc.blm", "wear.blm", "report.html"
    log, drift, wear, page = (os.path.join(folder, name) for name in names)
    console.print_text(
        "\n6. A report on the simulated board that wears, at two and a half years, with a wear monitor as well."
    )
    _output_of("train", "wear", "--temp", "temp", "--window", "180d", "-o", wear)
    with tempfile.TemporaryDirectory() as scratch:
        state = os.path.join(scratch, "state")
        _output_of("run", drift, wear, "--log", log, "--duration", "2.5y", "--state", state)
        kept = shutil.copytree(state, os.path.join(folder, "state"), dirs_exist_ok=True)
    _run_and_show(console, "report", kept, "-o", page)


def main(args: argparse.Namespace) -> int:
    os.makedirs(args.out, exist_ok=True)
    for show in (_train, _summer, _fan, _wear, _delamination, _report):
        show(args.out, Console())
    return 0
