"""Three years of 20 ms samples, whole, through the native engine: nothing may overflow or drift."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np
import trend

from edge import Monitor
from export.physics.soc import COLUMNS, Board, simulate_soc

HOURS, PERIOD_S, WEEK = 26_298, 0.02, 168
_ADDED_C = 8.0


def main() -> dict[str, float]:
    """One simulated hour repeats, ever warmer, and for the last four weeks as it first was."""
    hour = dict(zip(COLUMNS, np.ascontiguousarray(np.vstack(list(simulate_soc(Board("none"), 3600, PERIOD_S))).T)))
    ages, drifts, spent = np.arange(len(hour.pop("time"))) * PERIOD_S, [], 0.0
    added = np.r_[np.zeros(4 * WEEK), np.linspace(0, _ADDED_C, HOURS - 8 * WEEK), np.zeros(4 * WEEK)]
    with tempfile.TemporaryDirectory() as folder:
        fast = "--law", "none", "--duration", "4h", "--period", "100ms"
        trend.boardlife("simulate", "soc", *fast, "-o", Path(folder, "healthy.csv"))
        trend.boardlife("train", "thermal", Path(folder, "healthy.csv"), "-o", Path(folder, "soc.blm"))
        monitor = Monitor.load(Path(folder, "soc.blm"), engine="native")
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
    return {
        "samples": status["samples"],
        "minutes": spent / 60,
        "ns": spent / status["samples"] * 1e9,
        "age_error_s": status["time"] - (3600 * HOURS - PERIOD_S),
        "ramp_error": float(np.abs((np.array(drifts) - first - lagged)[rising]).max()),
        "return_error": float(abs(last - first)),
    }


if __name__ == "__main__":
    print(main())
