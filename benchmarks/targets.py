"""Instructions and flash on an emulated Cortex-M4 and Cortex-A9, beside emlearn's."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any

import counting
import emlearn
import m4
import numpy as np
import regressors
from counting import CPUS, Cost, Job
from harness import Duel, Section, boardlife, duel_table, table
from models import emlearn_model, emlearn_source
from regressors import Model

from edge.bundle.reader import load_bundle

_COUNTED, _INT16, _THRESHOLD = range(20), 32767, 1


def _theirs(model: Model, converted: Any, cpu: str, method: str, dtype: str, work: Path) -> Cost:
    """The fewest instructions of any optimisation level, and the least flash of any."""
    rows = model.rows
    if dtype == "int16_t":  # a forest, which is changed here since emlearn is slow to convert it again
        converted, rows = copy.deepcopy(converted), np.round(rows * _INT16).astype("h")
        converted.method, converted.dtype = method, dtype
        for split in converted.forest_[0]:
            split[_THRESHOLD] = np.ceil(split[_THRESHOLD] * _INT16)
    head = f"{emlearn_source(model, converted, dtype)}\n#define start() 0\n#define row(i) predict(rows[i])"
    job, include = Job(head, rows, "float", _COUNTED), f"-I{emlearn.includedir}"
    costs = [counting.measure(work, cpu, [level, include], job) for level in ("-Os", "-O2", "-O3")]
    return min(costs, key=lambda own: own.instructions)._replace(flash=min(own.flash for own in costs))


def _thermal(work: Path) -> str:
    log, path = work / "log.csv", work / "soc.blm"
    boardlife("simulate", "soc", "--law", "none", "--duration", "1d", "--period", "10s", "-o", log)
    boardlife("train", "thermal", log, "-o", path)
    m4.build(path, folder := work / "whole")
    sizes, logged = m4.sizes(folder), np.genfromtxt(log, delimiter=",", names=True)[:100]
    rows = [[row[channel.name] for channel in load_bundle(str(path)).channels] for row in logged]
    feed = "bl_feed(&m, BUNDLE_TICKS, 0, rows[i])"
    settle = "for (int i = 0; i < 40; i++) bl_feed(&m, BUNDLE_TICKS * (i < 30 ? 3000 : 1), 0, rows[i])"
    counts = {cpu: counting.measure_core(path, cpu, rows, _COUNTED, feed, settle) for cpu in CPUS}
    return table(
        ["thermal monitor", "result"],
        [
            *(
                [f"instructions a sample on the {cpu}, once settled", f"{own.instructions:,.0f}"]
                for cpu, own in counts.items()
            ),
            ["the whole firmware: flash, and RAM with its stack", f"{sizes['flash']:,} and {sizes['ram']:,} bytes"],
            ["the core with every operator and the forecaster", f"{sizes['core']:,} bytes"],
        ],
    )


def measure(work: Path) -> Section:
    peers = {
        "forest": [("loadable", "int16_t"), ("inline", "int16_t"), ("inline", "float")],
        "network": [("loadable", "float")],
    }
    duels, errors = [], {}
    for name, ways in peers.items():
        model = regressors.convert(name, regressors.estimators()[name], work)
        converted = emlearn_model(model)
        for cpu in CPUS:
            ours = counting.measure_core(model.bundle, cpu, model.rows.tolist(), _COUNTED)
            errors[f"our {name}"] = regressors.error_percent(model, ours.results)
            for method, dtype in ways:
                theirs = _theirs(model, converted, cpu, method, dtype, work)
                peer = f"emlearn {method} {dtype.removesuffix('_t')}"
                errors[f"its {peer.removeprefix('emlearn ')} {name}"] = regressors.error_percent(model, theirs.results)
                duels.append(Duel(f"{name}, {cpu} instructions", ours.instructions, peer, theirs.instructions, ""))
                duels += [Duel(f"{name}, M4 flash", ours.flash, peer, theirs.flash, "bytes")] if cpu == "M4" else []
    duels.sort(key=lambda own: own.measure)
    worst = [[name, f"{error:.2g}"] for name, error in errors.items()]
    return Section(
        f"""## Emulated ARM

Instructions are counted under QEMU, and are not cycles. The same forest and network are counted on {len(_COUNTED)} rows,
with their inputs already scaled. emlearn has a floating-point unit, which ours does not use, and for each figure its
best of `-Os`, `-O2` and `-O3`. Ours is the core fitted to its bundle; its flash includes the loader, the checks and the
whole bundle. emlearn's inline trees are code, a compare and a branch at each split, which no walk over data can match.

{duel_table(duels)}

{table(["model", "worst error on 500 rows, % of range"], worst)}

{_thermal(work)}""",
        duels,
    )
