"""How the time grows with ten times the samples, library curves, trees and channels."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import regressors
from harness import Section, amount, boardlife, race, table
from models import our_calls
from scipy import signal
from sklearn.ensemble import GradientBoostingRegressor
from streams import ROUNDS, halfway, updates

from edge.forecast import similarity

_ROWS = 200
Jobs = dict[str, Callable[[], object]]
_ENGINES = ("native", "python")


def _board(work: Path, inputs: int, samples: int) -> tuple[Path, list[dict[str, float]]]:
    """A log of loads that each heat the chip through one lag, and its first rows."""
    loads = np.repeat(np.random.default_rng(0).uniform(0, 100, (samples // 50, inputs)), 50, axis=0)
    temp, names = 40 + signal.lfilter([0.05], [1, -0.95], loads.mean(axis=1) / 3), [f"load{i}" for i in range(inputs)]
    path, rows = work / f"{inputs}-{samples}.csv", np.c_[np.arange(samples), temp, loads]
    np.savetxt(path, rows, "%.8g", ",", header=",".join(["time", "temp", *names]), comments="")
    return path, [dict(zip(["temp", *names], row[1:])) for row in rows[:_ROWS].tolist()]


def _thermal(work: Path, inputs: int) -> tuple[Path, list[dict[str, float]]]:
    (log, rows), bundle = _board(work, inputs, 10_000), work / f"{inputs}.blm"
    boardlife("train", "thermal", log, "-o", bundle)
    return bundle, rows


def _samples(work: Path, count: int) -> Jobs:
    bundle, log = _thermal(work, 3)[0], _board(work, 3, count)[0]
    return {engine: lambda e=engine: boardlife("run", bundle, "--log", log, "--engine", e) for engine in _ENGINES}


def _long_replay(work: Path, count: int) -> Jobs:
    return {"native": _samples(work, count)["native"]}


def _curves(work: Path, count: int) -> Jobs:
    pipeline = halfway(work, count, "native")
    bundle, indicator = pipeline.bundle, pipeline.indicator
    points = indicator.trigger.history.up_to(indicator.age, indicator.hi)
    return {
        "native": indicator.similar,
        "python": lambda: similarity.forecast(bundle.library, bundle.calibration, points, 0),
    }


def _trees(work: Path, count: int) -> Jobs:
    model = regressors.convert(f"boosting-{count}", GradientBoostingRegressor(n_estimators=count, random_state=0), work)
    return {engine: our_calls(model, engine, _ROWS) for engine in _ENGINES}


def _channels(work: Path, count: int) -> Jobs:
    bundle, rows = _thermal(work, count)
    return {engine: updates(bundle, engine, rows) for engine in _ENGINES}


def measure(work: Path) -> Section:
    cases = (
        ("`run --log`", "samples", _samples, 30_000, 1, 3),
        ("a long `run --log`", "samples", _long_replay, 300_000, 1, 3),
        ("a similarity forecast", "curves", _curves, 28, 1, ROUNDS),
        ("a row of boosting", "trees", _trees, 100, _ROWS, ROUNDS),
        ("a thermal sample", "input channels", _channels, 3, _ROWS, ROUNDS),
    )
    rows = []
    for name, things, make, size, each, rounds in cases:
        small, large = (race(make(work, count), rounds) for count in (size, 10 * size))
        cells = [
            f"{amount(small[e] / each, 's')} → {amount(large[e] / each, 's')} (×{large[e] / small[e]:.1f})"
            if e in small
            else ""
            for e in _ENGINES
        ]
        rows.append([name, f"{size:,} → {10 * size:,} {things}", *cells])
    return Section(f"## Growth\n\n{table(['time of', 'size', 'native', 'Python engine'], rows)}")
