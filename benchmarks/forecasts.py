"""The forecasters on public and simulated curves, by `evaluate curves`."""

from __future__ import annotations

import tempfile
from typing import Any

from harness import DATA, boardlife
from scipy import stats

SETS = {  # the unit, time and value columns, and the limit
    "gaas_laser": ("unit", "hours", "increase", 6),
    "carbon_film_resistor": ("resistor", "hours", "resistance", 400),
    "power_mosfet": ("device", "sample", "delta_r", 0.045),
}


def evaluate(name: str, *options: object) -> dict[str, dict[str, Any]]:
    """By method."""
    unit, time, value, limit = SETS[name]
    columns = "--unit", unit, "--time", time, "--value", value, "--threshold", limit
    events = boardlife("evaluate", "curves", DATA / "degradation" / f"{name}.csv", *columns, *options)
    return {event["method"]: event for event in events}


def evaluate_packages() -> dict[str, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        boardlife("simulate", "qfn", "-o", folder)
        events = boardlife("evaluate", "curves", folder, "--value", "delamination", "--threshold", 90)
    return {event["method"]: event for event in events}


def ratio(scores: dict[str, dict[str, Any]]) -> float:
    return scores["auto"]["error_percent"] / scores["dtw"]["error_percent"]


def widest(scores: dict[str, dict[str, Any]]) -> float:
    """From index 0.3 on, the largest width of the interval over that of the population's lives."""
    widths = (scores[method]["width_percent_by_step"][2:] for method in ("auto", "population"))
    return max(ours / theirs for ours, theirs in zip(*widths))


def main() -> None:
    results = {name: evaluate(name) for name in SETS} | {"simulated packages": evaluate_packages()}
    for name, scores in results.items():
        errors = ", ".join(f"{method} {own['error_percent']:.1f}" for method, own in scores.items())
        coverage = scores["auto"]["coverage_percent"]
        print(f"{name}: {errors} %; ratio {ratio(scores):.2f}; held {coverage:.0f} %; width {widest(scores):.2f}")
    print(f"auto over dtw, geometric mean: {stats.gmean(list(map(ratio, results.values()))):.2f}")


if __name__ == "__main__":
    main()
