"""Simulate a board that ages and packages that delaminate, train a monitor for each, watch its forecasts, and report.

boardlife demo --out boardlife-demo
"""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import shutil
import tempfile

import numpy as np

from edge import Monitor
from edge.grades import Thresholds
from edge.outputs.console import Console
from edge.outputs.contents import describe_bundle
from edge.outputs.text import describe_event
from export import cli
from export.commands import training
from export.commands.report import write_report
from export.commands.simulate_soc import write_log
from export.physics.qfn.package import Package
from export.physics.qfn.runs import write_runs
from export.physics.soc import DAY_S, HOTTEST_C, ROOM_C, YEAR_S, Board
from export.report.convergence import plot_life
from export.train.delamination.monitor import Plan, prepare, train_delamination
from export.train.delamination.runs import RunColumns, read_runs
from export.train.settings import Forecasting, Trained
from export.train.thermal.limits import Limits
from export.train.thermal.logs import Roles, read_healthy
from export.train.thermal.monitor import train_thermal
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.logs.log import LogOptions
from firmware_bridge.units import format_age

_PERIOD_S = 900.0
_PACKAGES, _POINTS_DRAWN = 12, 1000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="boardlife-demo", metavar="DIR", help="default: boardlife-demo")


def _deploy(trained: Trained, bundle: str, console: Console) -> None:
    training.write(trained, bundle)
    console.say(describe_bundle(trained.bundle, bundle))


def _show(bundle: str, path: str, true_eol: float, plot: str, title: str, console: Console) -> None:
    """Run the monitor through the log, whose first column is time."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    log = {name: table[name] for name in table.dtype.names or ()}
    monitor, forecasts, course = Monitor.load(bundle), [], []
    for i, row in enumerate(zip(*(values.tolist() for values in log.values()))):
        for event in monitor.update(row[0], dict(zip(log, row))):
            if event["event"] == "forecast":
                forecasts.append(event)
                console.say(f"{describe_event(event):<94} end off by {event['eol'] / true_eol - 1:+.0%}")
            elif "switched off" not in event.get("message", ""):
                console.event(event)
        if i % (1 + len(log["time"]) // _POINTS_DRAWN) == 0 and not (status := monitor.status())["provisional"]:
            course.append((status["time"], status["hi"]))
    ages, index = np.transpose(course)
    unit = ("years", YEAR_S) if true_eol > YEAR_S else ("days", DAY_S)
    plot_life(ages, index, forecasts, true_eol, unit, title).savefig(plot, dpi=110)
    console.say(f"\nThe simulator's true end of life is at {format_age(true_eol)}. The plot is {plot}")


def _thermal(folder: str, console: Console) -> None:
    names = "healthy.csv", "ageing.csv", "soc.blm", "forecast.png"
    healthy_csv, ageing_csv, bundle, plot = (os.path.join(folder, name) for name in names)
    console.say("1. Simulating a healthy board for two days, and one whose cooling decays ever faster for three years.")
    board = Board("accelerating", seed=2)
    write_log(Board("none", seed=1), 2 * DAY_S, 10.0, healthy_csv)
    write_log(board, 1.05 * board.life_s, _PERIOD_S, ageing_csv)
    console.say(f"\n2. boardlife train thermal {healthy_csv} --max-reference 85 --room 25 --mttf 5y -o {bundle}\n")
    healthy, limits = (
        read_healthy([healthy_csv], Roles(), LogOptions(), console.warn),
        Limits(max_reference=HOTTEST_C, room=ROOM_C),
    )
    _deploy(train_thermal(healthy, limits, None, Forecasting(mttf=5 * YEAR_S), console.warn), bundle, console)
    console.say(f"\n3. boardlife run {bundle} --log {ageing_csv}\n")
    _show(bundle, ageing_csv, board.life_s, plot, "A simulated board's thermal drift", console)


def _delamination(folder: str, console: Console) -> None:
    known, new, bundle, plot = (os.path.join(folder, name) for name in ("runs", "new", "qfn.blm", "delamination.png"))
    console.say(
        f"\n4. Simulating {_PACKAGES} QFN packages that delaminate under thermal cycling, and one more to watch."
    )
    for path in (known, new):
        os.makedirs(path, exist_ok=True)
    paths, ((log, life),) = list(write_runs(Package(), _PACKAGES, 1, known)), write_runs(Package(), 1, 2, new).items()
    console.say(f"\n5. boardlife train delamination {known} -o {bundle}\n")
    prepared = prepare(read_runs(paths, RunColumns(), LogOptions(), console.warn), console.warn)
    _deploy(train_delamination(prepared, Plan(), console.warn)[0], bundle, console)
    console.say(f"\n6. boardlife run {bundle} --log {log}\n")
    _show(bundle, log, life, plot, "A simulated package's delamination", console)


def _report(folder: str, console: Console) -> None:
    names = "ageing.csv", "soc.blm", "wear.blm", "report.html"
    log, drift, wear, page = (os.path.join(folder, name) for name in names)
    with tempfile.TemporaryDirectory() as scratch:
        state = os.path.join(scratch, "state")
        for command in (
            ["train", "wear", "--temp", "temp", "--window", "180d", "-o", wear],
            ["run", drift, wear, "--log", log, "--duration", "2.5y", "--state", state],
        ):
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
                if cli.main(command):
                    raise BoardlifeError(errors.getvalue())
        kept = shutil.copytree(state, os.path.join(folder, "state"), dirs_exist_ok=True)
    console.say("\n7. With a wear monitor beside the first, after two and a half years:")
    console.say(f"   boardlife report {kept} -o {page}\n")
    write_report([kept], page, Thresholds(), None, console.warn)
    console.say(f"The report is {page}")


def main(args: argparse.Namespace) -> int:
    os.makedirs(args.out, exist_ok=True)
    for show in (_thermal, _delamination, _report):
        show(args.out, Console())
    return 0
