"""Three years of 20 ms samples, whole, through the native engine: nothing may overflow or drift."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from harness import Section, amount, boardlife, table

from edge import Monitor
from export.simulate.soc import COLUMNS, Board, simulate_soc

HOURS, PERIOD_S, WEEK = 26_298, 0.02, 168
_ADDED_C = 8.0


def measure(work: Path) -> Section:
    """One simulated hour repeats, ever warmer, and for the last four weeks as it first was."""
    hour = dict(zip(COLUMNS, np.ascontiguousarray(np.vstack(list(simulate_soc(Board("none"), 3600, PERIOD_S))).T)))
    ages, drifts, spent = np.arange(len(hour.pop("time"))) * PERIOD_S, [], 0.0
    added = np.r_[np.zeros(4 * WEEK), np.linspace(0, _ADDED_C, HOURS - 8 * WEEK), np.zeros(4 * WEEK)]
    fast = "--law", "none", "--duration", "4h", "--period", "100ms"
    boardlife("simulate", "soc", *fast, "-o", work / "healthy.csv")
    boardlife("train", "thermal", work / "healthy.csv", "-o", work / "soc.blm")
    monitor = Monitor.load(work / "soc.blm", engine="native")
    for i, extra in enumerate(added):
        times, readings = ages + 3600 * i, hour | {"temp": hour["temp"] + extra}
        start = time.perf_counter()
        monitor.update_block(times, readings)
        spent += time.perf_counter() - start
        drifts.append(monitor.status()["drift"])
    status, first, last = monitor.status(), np.mean(drifts[2 * WEEK : 4 * WEEK]), np.mean(drifts[-2 * WEEK :])
    rising = slice(6 * WEEK, -4 * WEEK)
    lagged = np.convolve(added, np.ones(163) / 163)[:HOURS]  # the window holds 15 to 16 sixteenths of a week
    assert (status["samples"], status["saturations"], status["gaps"]) == (HOURS * len(ages), 0, 0)
    rows = {
        "samples": f"{status['samples']:,}, with no saturation, at {amount(spent / status['samples'], 's')} each",
        "error of the age": f"{status['time'] - (3600 * HOURS - PERIOD_S):.2g} s",
        "error of the drift on the ramp": f"{np.abs((np.array(drifts) - first - lagged)[rising]).max():.1g} °C",
        "drift left after the return": f"{abs(last - first):.1g} °C",
    }
    return Section(f"""## Three years at 20 ms

One simulated hour repeats through `update_block`, warming by {_ADDED_C:g} °C, and for the last four weeks as it first was.

{table(["measure", "result"], rows.items())}""")
