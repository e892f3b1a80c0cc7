"""The accuracy of the thermal reference and of similarity forecasts on public data, through the command line."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import DATA, Section, boardlife, table
from scipy import ndimage

LEVELS = (0.2, 0.4, 0.6, 0.8)
CURVES = {  # the columns, the limit, and the readings over which a centred median gives the truth
    "gaas_laser": ("unit", "hours", "increase", 6.0, 1),
    "power_mosfet": ("device", "sample", "delta_r", 0.045, 51),
}


class ThermalScore(NamedTuple):
    mae: float
    fixed_point_error: float
    added_five: float


class CurveScore(NamedTuple):
    errors: dict[float, list[float]]  # of the end of life, relative, by level
    covered: list[bool]
    true_index_shortfall: float  # the most by which a step came before the true index reached it


def _write(path: Path, rows: list[dict[str, str]]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def _read(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def score_thermal(log: Path, work: Path) -> ThermalScore:
    """Train on the first 70 %, run free through the whole log, and score the last 30 %."""
    rows, bundle, trace = _read(log), work / "soc.blm", work / "trace.csv"
    cut = int(0.7 * len(rows))
    early = _write(work / "early.csv", rows[:cut])
    trained = boardlife("train", "thermal", early, "--input", "usage", "--window", "15min", "-o", bundle)[-1]
    plain = boardlife("run", bundle, "--log", log, "--trace", trace)[-1]["monitors"][0]["drift"]
    mae = np.mean([abs(float(row["measured"]) - float(row["reference"])) for row in _read(trace)[cut:]])
    warmer = rows[:cut] + [row | {"temp": str(float(row["temp"]) + 5)} for row in rows[cut:]]
    drift = boardlife("run", bundle, "--log", _write(work / "warmer.csv", warmer))[-1]["monitors"][0]["drift"]
    return ThermalScore(float(mae), trained["max_error"], drift - plain)


def lost_fan_drift(work: Path) -> float:
    logs, bundle = DATA / "thermal" / "pi3b", work / "fan.blm"
    boardlife("train", "thermal", logs / "minmax_fan.csv", "--window", "30min", "-o", bundle)
    return boardlife("run", bundle, "--log", logs / "minmax_no_fan.csv")[-1]["monitors"][0]["drift"]


def score_curves(name: str, work: Path, method: str = "dtw") -> CurveScore:
    """Leave each unit out in turn."""
    unit, time, value, limit, smoothing = CURVES[name]
    rows, bundle = _read(DATA / "degradation" / f"{name}.csv"), work / "curves.blm"
    errors: dict[float, list[float]] = {level: [] for level in LEVELS}
    covered, shortfall = [], 0.0
    for left_out in dict.fromkeys(row[unit] for row in rows):
        own = [row for row in rows if row[unit] == left_out]
        others = _write(work / "others.csv", [row for row in rows if row[unit] != left_out])
        columns = "--unit", unit, "--time", time, "--value", value
        boardlife("train", "curves", others, *columns, "--threshold", limit, "--method", method, "-o", bundle)
        events = boardlife("run", bundle, "--log", _write(work / "own.csv", own))
        steps = [event for event in events if event.get("cause") == "step" and event["eol"] is not None]
        ages, index = (np.array([float(row[column]) for row in own]) for column in (time, value))
        index = np.maximum.accumulate(ndimage.median_filter(index / limit, smoothing, mode="nearest"))
        end = np.argmax(index >= 1)
        life = np.interp(1, index[end - 1 : end + 1], ages[end - 1 : end + 1])
        for level in LEVELS:
            errors[level].append(next(step for step in steps if step["hi"] >= level)["eol"] / life - 1)
        covered += [step["rul_low"] <= life - step["time"] <= step["rul_high"] for step in steps]
        shortfall = max(shortfall, *(int(s["hi"] * 10) / 10 - np.interp(s["time"], ages, index) for s in steps))
    return CurveScore(errors, covered, float(shortfall))


def median_errors(score: CurveScore) -> list[float]:
    """In per cent, by level."""
    return [100 * float(np.median(np.abs(score.errors[level]))) for level in LEVELS]


def measure(work: Path) -> Section:
    logs = sorted((DATA / "thermal" / "pi3b").glob("pistress_*.csv"))
    mae, fixed, five = np.array([score_thermal(log, work) for log in logs]).T
    thermal = {
        "mean absolute error": f"median {np.median(mae):.2f} °C ({mae.min():.2f} to {mae.max():.2f})",
        "fixed point against ONNX Runtime": f"at most {fixed.max():.1g} °C",
        "5 °C added to the last 30 %": f"reads as 5, within {np.abs(five - 5).max():.1g} °C",
        "trained with a fan, run without": f"{lost_fan_drift(work):.1f} °C of drift",
    }
    scores = {(name, method): score_curves(name, work, method) for name in CURVES for method in ("dtw", "trend")}
    rows = [
        [
            name,
            f"`{method}`",
            " / ".join(f"{error:.1f}" for error in median_errors(own)),
            f"{100 * np.mean(own.covered):.0f} %",
        ]
        for (name, method), own in scores.items()
    ]
    lead = max(own.true_index_shortfall for own in scores.values())
    return Section(f"""## Thermal reference

Raspberry Pi 3B logs at 1 Hz (sjchiass/pitemp). For each of {len(logs)} hour-long logs of random load: train on the first
70 % with load as the only input, run the bundle free through the whole log, and score the last 30 %. The model's form
was chosen on the first 70 % of these logs. Djedidi et al. (2021) report 0.52 °C on an i.MX6.

{table(["measure", "result"], thermal.items())}

## Warping and the trend

15 GaAs lasers to a limit of 6 % (Meeker and Escobar), and 5 power MOSFETs to 0.045 (NASA's ageing data), each left
out in turn. The error is the median error of the end of life, at the first step at or above each index.

{table(["data", "method", "error at 0.2 / 0.4 / 0.6 / 0.8 (%)", "90 % intervals that held"], rows)}

No step came more than {lead:.3f} of index before the true index (for the MOSFETs, a centred median of 51) reached it.""")
