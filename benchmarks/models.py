"""One row of a model, from Python, beside ONNX Runtime, scikit-learn and emlearn."""

from __future__ import annotations

import ctypes
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import emlearn
import numpy as np
import regressors
from harness import Duel, Section, duel_table, race, runtime_calls
from regressors import Model

from edge.bundle.reader import load_bundle
from edge.engines.predictor import Predictor

np.seterr(all="ignore")  # importing emlearn makes an underflow raise
_FEW = 25  # rows, for the slow


def emlearn_model(model: Model) -> Any:
    """A network is loadable, and a forest is inline, in floats. A forest takes many seconds."""
    if hasattr(model.estimator, "coefs_"):
        return emlearn.convert(model.estimator, method="loadable", return_type="regressor")
    return emlearn.convert(model.estimator, method="inline", dtype="float")


def emlearn_source(model: Model, converted: Any, dtype: str = "float") -> str:
    """C that defines `float predict(const ROW *)`."""
    if hasattr(model.estimator, "coefs_"):
        call = "eml_net_regress1(&m,"
    else:
        call = "m_predict(" if converted.method == "inline" else "eml_trees_regress1(&m,"
    function = f"float predict(const {dtype} *row) {{ return {call} row, {model.rows.shape[1]}); }}"
    return f"#include <stdint.h>\n{converted.save(name='m')}\n{function}\n"


def _emlearn_calls(model: Model) -> Callable[[], object]:
    library = model.bundle.with_suffix(".so")
    flags = "-O3", "-march=native", "-w", "-shared", "-fPIC", f"-I{emlearn.includedir}"
    source = emlearn_source(model, emlearn_model(model)).encode()
    subprocess.run(["cc", *flags, "-xc", "-", "-lm", "-o", library], input=source, check=True)
    predict, rows = ctypes.PyDLL(str(library)).predict, [row.tobytes() for row in model.rows]
    predict.restype = ctypes.c_float
    assert regressors.error_percent(model, np.array(list(map(predict, rows)))) < 1
    return lambda: list(map(predict, rows))


def our_calls(model: Model, engine: str, count: int | None = None) -> Callable[[], list[float]]:
    predict = Predictor(load_bundle(str(model.bundle)), str(model.bundle), engine).predict
    rows = model.rows[:count].tolist()
    return lambda: list(map(predict, rows))


def _duels(name: str, model: Model, in_emlearn: bool) -> list[Duel]:
    jobs = runtime_calls(model.onnx, [{"X": row[None]} for row in model.rows]) | {"native": our_calls(model, "native")}
    jobs |= {"emlearn": _emlearn_calls(model)} if in_emlearn else {}
    slow = {
        "python": our_calls(model, "python", _FEW),
        "scikit-learn": lambda: [model.estimator.predict(row[None]) for row in model.rows[:_FEW]],
    }
    assert regressors.error_percent(model, np.array(jobs["native"]())) < 1
    each = {key: own / len(model.rows) for key, own in race(jobs, 25).items()}
    each |= {key: own / _FEW for key, own in race(slow).items()}
    runtime = min(each["run"], each["bound"])
    return [
        Duel(f"{name}, native", each["native"], "ONNX Runtime", runtime, target=None if name == "forest" else 3),
        *([Duel(f"{name}, native", each["native"], "emlearn", each["emlearn"])] if in_emlearn else []),
        Duel(f"{name}, Python engine", each["python"], "scikit-learn", each["scikit-learn"]),
    ]


def measure(work: Path) -> Section:
    duels = []
    for name, estimator in regressors.estimators().items():
        duels += _duels(name, regressors.convert(name, estimator, work), name != "boosting")
    duels += _duels("table", regressors.convert("table", estimator, work, "--table", "--tolerance", "1%"), False)
    return Section(
        f"""## One row of a model

{regressors.DESCRIBED}
The table is that network, compiled to within 1 %. Each is called from Python with 500 rows that it has not seen, one at
a time. emlearn, which has no boosting, is built with `-O3 -march=native` and called through ctypes.

{duel_table(duels)}""",
        duels,
    )
