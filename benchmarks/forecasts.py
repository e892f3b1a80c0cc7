"""The forecasters on public and simulated curves, by `evaluate curves`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from harness import DATA, Section, boardlife, table
from scipy import stats

SETS = {  # the unit, time and value columns, and the limit
    "gaas_laser": ("unit", "hours", "increase", 6),
    "carbon_film_resistor": ("resistor", "hours", "resistance", 400),
    "power_mosfet": ("device", "sample", "delta_r", 0.045),
}


THIN_SETS = {
    "cells_nasa": ("unit", "cycle", "capacity", 1.4),
    "pcb_shock": ("unit", "impact", "resistance_percent", 90),
}


def evaluate(name: str, *options: object) -> dict[str, dict[str, Any]]:
    """By method."""
    unit, time, value, limit = (SETS | THIN_SETS)[name]
    columns = "--unit", unit, "--time", time, "--value", value, "--threshold", limit
    events = boardlife("evaluate", "curves", DATA / "degradation" / f"{name}.csv", *columns, *options)
    return {event["method"]: event for event in events}


def evaluate_packages(folder: Path) -> dict[str, dict[str, Any]]:
    boardlife("simulate", "qfn", "-o", folder)
    events = boardlife("evaluate", "curves", folder, "--value", "delamination", "--threshold", 90)
    return {event["method"]: event for event in events}


def ratio(scores: dict[str, dict[str, Any]]) -> float:
    return scores["auto"]["error_percent"] / scores["dtw"]["error_percent"]


def widest(scores: dict[str, dict[str, Any]]) -> float:
    """From index 0.3 on, the largest width of the interval over that of the population's lives."""
    widths = (scores[method]["width_percent_by_step"][2:] for method in ("auto", "population"))
    return max(ours / theirs for ours, theirs in zip(*widths))


def _held(scores: dict[str, dict[str, Any]]) -> str:
    return f"{scores['auto']['coverage_percent']:.0f} %"


def measure(work: Path) -> Section:
    results = {name: evaluate(name) for name in SETS} | {"simulated packages": evaluate_packages(work)}
    methods = list(results["gaas_laser"])
    rows = [
        [
            name,
            *(f"{scores[method]['error_percent']:.1f}" for method in methods),
            f"{ratio(scores):.2f}",
            _held(scores),
            f"{widest(scores):.2f}",
        ]
        for name, scores in results.items()
    ]
    thin = [
        [name, *(f"{scores[method]['error_percent']:.1f}" for method in methods), _held(scores)]
        for name in THIN_SETS
        for scores in [evaluate(name)]
    ]
    return Section(f"""## The blend

`evaluate curves`: the median error of the end of life over all steps, in per cent. Held and width are of `auto`'s 90 %
intervals; width is the greatest from index 0.3 on, over that of the population's lives. **The blend's design was
chosen with these sets in view**, among others, so expect less of it on new data.

{table(["data", *methods, "auto ÷ dtw", "held", "width"], rows)}

The geometric mean of auto ÷ dtw is {stats.gmean(list(map(ratio, results.values()))):.2f}.

With three failed units, so that each is forecast from two, the intervals are assumed and wide. The population's median
is still the better forecast of these two sets, whose lives happen to lie close together.

{table(["data", *methods, "held"], thin)}""")
