"""The public functions. Each runs the command of its name, so the two share their options and give the same bytes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import onnx

from export.api.calls import Result as Result
from export.api.calls import calling
from export.api.estimators import estimator_to_onnx, export_warnings, feature_names
from export.api.tables import is_path
from export.datasets.designs import read_designs

_ROWS_CHECKED = 2000


def convert(model: Any, data: Any, **options: Any) -> Result:
    """Quantize a fitted scikit-learn estimator or pipeline, an onnx.ModelProto, or the ONNX file at a path.

    `data` spans the inputs' ranges: a data frame, a mapping of columns, an array of rows × columns, or a path.
    `options` are the flags of `boardlife convert`, such as `tolerance="0.5%"`. Raises BoardlifeError for bad input.
    """
    with calling("convert") as call:
        if is_path(model) or isinstance(model, onnx.ModelProto):
            return call.run([call.model(model)], options | {"data": data})
        exported, names = estimator_to_onnx(model), feature_names(model)
        if names and options.get("input") is None:
            options["input"] = names
        path = call.table(data, columns=names)
        result = call.run([call.model(exported)], options | {"data": path})
        table = read_designs(path, {"comma": ","}.get(options.get("decimal", ""), "."), lambda _: None)
        inputs = table.find(list(dict.fromkeys(channel.name for channel in result._trained.bundle.channels)))
        rows = table.complete(inputs, 1, lambda _: None)
        differences = export_warnings(model, exported, rows[:: 1 + len(rows) // _ROWS_CHECKED], result.max_error or 0)
        return replace(result, warnings=(*result.warnings, *differences))


def _train(kind: str, data: Any, options: dict[str, Any]) -> Result:
    with calling(f"train {kind}") as call:
        return call.run([] if data is None else call.tables(data), options)


def train_thermal(data: Any, **options: Any) -> Result:
    """A monitor of thermal drift, from a healthy board's log or a list of them. See `boardlife train thermal`."""
    return _train("thermal", data, options)


def train_curves(data: Any, **options: Any) -> Result:
    """A monitor of a value that degrades to `threshold`, from other units' curves. See `boardlife train curves`."""
    return _train("curves", data, options)


def train_sensors(data: Any, **options: Any) -> Result:
    """A monitor of remaining life, from many sensors on units that ran to failure. See `boardlife train sensors`."""
    return _train("sensors", data, options)


def train_wear(data: Any = None, **options: Any) -> Result:
    """A monitor of life consumed. `data` is the log of a typical mission, if any. See `boardlife train wear`."""
    return _train("wear", data, options)


def train_flash(**options: Any) -> Result:
    """A monitor of the board's flash. See `boardlife train flash`."""
    return _train("flash", None, options)


def train_delamination(data: Any, **options: Any) -> Result:
    """A monitor of delamination, from a list of runs to failure. See `boardlife train delamination`."""
    return _train("delamination", data, options)


def train_surrogate(data: Any, **options: Any) -> Result:
    """A regression model of the column `target`, fitted and quantized. See `boardlife train surrogate`."""
    return _train("surrogate", data, options)
