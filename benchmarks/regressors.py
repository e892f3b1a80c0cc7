"""The scikit-learn models that the speed comparisons share, on simulated wafer-level packages."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import boardlife
from skl2onnx import to_onnx
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.neural_network import MLPRegressor

DESCRIBED = (
    "The models are scikit-learn's, fitted to 2,000 simulated packages of four inputs, and converted at the\ndefault "
    "tolerance: boosting (100 trees of depth 3), a forest (20 of depth 8) and a network (64 and 64 ReLUs)."
)
_TRAINING, _UNSEEN = 2000, 500


class Model(NamedTuple):
    estimator: Any
    onnx: Path
    bundle: Path
    rows: np.ndarray  # unseen, and scaled to ±1


def estimators() -> dict[str, Any]:
    return {
        "boosting": GradientBoostingRegressor(random_state=0),
        "forest": RandomForestRegressor(20, max_depth=8, random_state=0),
        "network": MLPRegressor(hidden_layer_sizes=(64, 64), random_state=0),
    }


def convert(name: str, estimator: Any, work: Path, *options: str) -> Model:
    if not (designs := work / "designs.csv").exists():
        boardlife("simulate", "wlp", "-o", designs)
    table = np.loadtxt(designs, delimiter=",", skiprows=1, max_rows=_TRAINING + _UNSEEN)
    x, y = (2 * (table[:, :-1] - table[:, :-1].min(0)) / np.ptp(table[:, :-1], axis=0) - 1).astype("f4"), table[:, -1]
    with warnings.catch_warnings(action="ignore"):
        estimator.fit(x[:_TRAINING], y[:_TRAINING] / y.std())
    model = Model(estimator, work / f"{name}.onnx", work / f"{name}.blm", x[_TRAINING:])
    model.onnx.write_bytes(to_onnx(estimator, x[:1], target_opset=21).SerializeToString())
    np.savetxt(work / "inputs.csv", x, "%.9g", ",", header="a,b,c,d", comments="")
    boardlife("convert", model.onnx, "--data", work / "inputs.csv", *options, "-o", model.bundle)
    return model


def error_percent(model: Model, predictions: np.ndarray) -> float:
    """The worst, against scikit-learn's on the first rows, as a share of their range."""
    exact = model.estimator.predict(model.rows)
    return float(100 * np.abs(predictions - exact[: len(predictions)]).max() / np.ptp(exact))
