"""Trains on C-MAPSS, and scores the deployed monitor at the last row of each official test unit."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from harness import DATA, Section, boardlife, table

from edge import Monitor

_CAP = 125
_OPTIONS = "--unit", "unit", "--time", "cycle", "--condition", "op1", "--condition", "op2", "--condition", "op3"


def _score(bundle: Path, name: str) -> list[str]:
    rows, truths = (
        np.genfromtxt(DATA / "cmapss" / f"{part}_{name}.csv.gz", delimiter=",", names=True) for part in ("test", "rul")
    )
    forecasts = []
    for unit in truths["unit"]:
        own, monitor = rows[rows["unit"] == unit], Monitor.load(bundle)
        events = monitor.update_block(own["cycle"], {column: own[column] for column in own.dtype.names})
        alarmed = any(event["event"] == "alarm" for event in events)
        forecasts.append([*(monitor.status()[field] for field in ("rul_low", "rul", "rul_high")), alarmed])
    (low, middle, high, alarms), truth = np.array(forecasts).T, truths["rul"]
    rmse = np.sqrt(np.mean((np.minimum(middle, _CAP) - np.minimum(truth, _CAP)) ** 2))
    held = np.mean((low <= truth) & (truth <= high))
    return [f"{rmse:.1f}", f"{100 * held:.0f} %", f"{np.median(high - low):.0f}", f"{alarms.sum():.0f} of {len(truth)}"]


def measure(work: Path) -> Section:
    rows, bundle = [], work / "engine.blm"
    for name in ("FD001", "FD002"):
        for horizon in (("--horizon", _CAP), ()):
            boardlife("train", "sensors", DATA / "cmapss" / f"train_{name}.csv.gz", *_OPTIONS, *horizon, "-o", bundle)
            rows.append([name, _CAP if horizon else "default", *_score(bundle, name), f"{bundle.stat().st_size:,}"])
    header = "set", "horizon", "RMSE", "90 % intervals that held", "their median width", "false alarms", "bytes"
    return Section(f"""## Many sensors

C-MAPSS (Saxena et al. 2008) is a set of **simulated** turbofans: FD001 has one operating regime, and FD002 six.
`train sensors` learns from the training units, with `op1` to `op3` as conditions. Each official test unit then goes
through the fixed-point monitor, and is scored at its last row, in cycles. The RMSE has both sides capped at {_CAP}; the
intervals are held against the truth with no cap. The design was chosen on the training units alone.

{table(header, rows)}""")
