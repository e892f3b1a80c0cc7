"""A fitted scikit-learn estimator as an ONNX model, and a check that the two agree."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType
from sklearn.base import is_classifier, is_regressor
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from edge.engines.onnx_model import OnnxModel
from export.arrays import Array
from firmware_bridge.errors import BoardlifeError


def feature_names(estimator: Any) -> list[str]:
    """The columns that it was fitted on, in order; none if it was fitted on an array."""
    return [str(name) for name in getattr(estimator, "feature_names_in_", ())]


def estimator_to_onnx(estimator: Any) -> onnx.ModelProto:
    """The estimator in float32, as skl2onnx writes it. Raises BoardlifeError if it is unfitted or has no converter."""
    kind, first = type(estimator).__name__, estimator
    if not hasattr(estimator, "fit"):
        raise BoardlifeError(f"model: a {kind} is not a scikit-learn estimator, an ONNX model or a path: export it")
    if not hasattr(estimator, "n_features_in_"):
        raise BoardlifeError(f"model: this {kind} is not fitted: call its fit() first")
    while isinstance(first, Pipeline):
        first = first[0]
    inputs = [("inputs", FloatTensorType([None, estimator.n_features_in_]))]
    if isinstance(first, ColumnTransformer) and feature_names(estimator):  # it picks its columns by name
        inputs = [(name, FloatTensorType([None, 1])) for name in feature_names(estimator)]
    options = {"zipmap": False} if is_classifier(estimator) else None
    try:
        model: onnx.ModelProto = convert_sklearn(
            estimator, kind, inputs, target_opset={"": 17, "ai.onnx.ml": 3}, options=options
        )
    except Exception as error:  # each of skl2onnx's converters fails in its own way
        cause = " ".join(str(error).split())[:120]
        raise BoardlifeError(
            f"model: skl2onnx cannot export this {kind} ({cause}): export it to ONNX with its own library's tools"
        ) from error
    used = sorted({(own.domain, own.version) for own in model.opset_import})  # it lists them in a set's order
    del model.opset_import[:]
    model.opset_import.extend(onnx.helper.make_opsetid(*own) for own in used)
    return model


def export_warnings(estimator: Any, model: onnx.ModelProto, rows: Array, max_error: float) -> Sequence[str]:
    """A warning if the export moves a regressor's predictions by more than quantization does, and by 0.1 %."""
    if not is_regressor(estimator) or rows.shape[1] != estimator.n_features_in_:
        return ()
    names, pandas = feature_names(estimator), sys.modules.get("pandas")
    if names and not pandas:
        return ("model: its export to ONNX was not checked, because it takes a data frame: import pandas first",)
    expected = np.reshape(
        estimator.predict(pandas.DataFrame(rows, columns=names) if names and pandas else rows), (len(rows), -1)
    )
    found = OnnxModel(model.SerializeToString(), "model").predict(rows)
    error = float(np.abs(found - expected).max()) if found.shape == expected.shape else 0.0
    if error <= max(max_error, 0.001 * float(np.ptp(expected)), 1e-6 * float(np.abs(expected).max())):
        return ()
    return (
        f"model: its export to ONNX, in float32, is up to {error:.3g} from the estimator's own predictions, "
        "which max_error leaves out: centre the columns before fitting, or export it in doubles",
    )
