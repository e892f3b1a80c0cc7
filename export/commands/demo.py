"""Simulate a healthy board and an ageing one, train on the first, and forecast the second's end of life.

boardlife demo --out boardlife-demo
"""

from __future__ import annotations

import argparse
import os
from dataclasses import asdict

import numpy as np

from edge import Monitor
from edge.outputs.console import Console
from edge.outputs.contents import describe_bundle
from edge.outputs.text import describe_event
from edge.pipeline import Event
from export.arrays import Array
from export.commands import training
from export.physics.soc import DAY_S, YEAR_S, SocLog, simulate_soc
from export.report.convergence import plot_life
from export.train.settings import Forecasting
from export.train.thermal import Limits, train_thermal
from export.train.thermal_logs import Roles, read_healthy
from firmware_bridge.logs.log import LogOptions
from firmware_bridge.units import format_age

_AGEING_S, _PERIOD_S = 3.5 * YEAR_S, 900.0
_HOTTEST_C = 85.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="boardlife-demo", metavar="DIR", help="default: boardlife-demo")


def _save(log: SocLog, path: str) -> None:
    columns = asdict(log)
    np.savetxt(path, np.column_stack(list(columns.values())), "%.10g", ",", header=",".join(columns), comments="")


def _watch(monitor: Monitor, log: SocLog) -> tuple[list[Event], Array]:
    """The events, and once a day the age and the index."""
    events, course, columns = [], [], {name: values.tolist() for name, values in asdict(log).items()}
    for row in zip(*columns.values()):
        events += monitor.update(row[0], dict(zip(columns, row)))
        if row[0] % DAY_S == 0 and not (status := monitor.status())["provisional"]:
            course.append((status["time"], status["hi"]))
    return events, np.array(course)


def _true_end(ageing: SocLog, twin: SocLog) -> float:
    """When the board runs hotter by the limit than its twin that never ages. It uses no trained model."""
    week = round(Limits().window_s / _PERIOD_S)
    drift = np.convolve(ageing.temp / twin.temp - 1, np.ones(week) / week, "same")
    return float(ageing.time[np.argmax(drift >= Limits().max_temp / _HOTTEST_C - 1)])


def main(args: argparse.Namespace) -> int:
    console = Console()
    os.makedirs(args.out, exist_ok=True)
    healthy_csv, ageing_csv, bundle, plot = (
        os.path.join(args.out, name) for name in ("healthy.csv", "ageing.csv", "soc.blm", "forecast.png")
    )
    console.say("1. Simulating a healthy board for two days, and a board whose cooling decays for 3.5 years.")
    _save(simulate_soc(2 * DAY_S, 10.0, 0.0, seed=1), healthy_csv)
    wear = 0.39 * (np.arange(0, _AGEING_S, _PERIOD_S) / (3 * YEAR_S)) ** 1.25
    ageing = simulate_soc(_AGEING_S, _PERIOD_S, wear, seed=2)
    _save(ageing, ageing_csv)

    console.say(f"\n2. boardlife train thermal {healthy_csv} --max-reference 85 --mttf 5y -o {bundle}\n")
    healthy = read_healthy([healthy_csv], Roles(), LogOptions(), console.warn)
    trained = train_thermal(healthy, Limits(max_reference=_HOTTEST_C), None, Forecasting(mttf=5 * YEAR_S), console.warn)
    training.write(trained, bundle)
    console.say(describe_bundle(trained.bundle, bundle))

    console.say(f"\n3. boardlife run {bundle} --log {ageing_csv}\n")
    events, course = _watch(Monitor.load(bundle), ageing)
    true_eol = _true_end(ageing, simulate_soc(_AGEING_S, _PERIOD_S, 0.0, seed=2))
    forecasts = [event for event in events if event["event"] == "forecast"]
    for event in events:
        if event["event"] == "forecast":
            console.say(f"{describe_event(event):<94} end off by {event['eol'] / true_eol - 1:+.0%}")
        else:
            console.event(event)
    figure = plot_life(
        course[:, 0], course[:, 1], forecasts, true_eol, ("years", YEAR_S), "A simulated board's thermal drift"
    )
    figure.savefig(plot, dpi=110)
    console.say(f"\nThe simulator's true end of life is at {format_age(true_eol)}. The plot is {plot}")
    return 0
