"""Opens a user's ONNX file, and finds its inputs in their table."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import onnx

from edge.engines.onnx_model import OnnxModel
from export.datasets.designs import DesignTable
from firmware_bridge.columns import key, list_names, match_column
from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.sources.source import Warn

_TARGET = re.compile(r"y|ytrue|ypred|target|label|output|prediction|expected|truth|life.*")


def load_model(path: str) -> onnx.ModelProto:
    """The ONNX model in this file. Raises BoardlifeError."""
    try:
        model = onnx.load(path, format="protobuf")
    except OSError as error:
        raise file_error(path, "read the model", error) from None
    except Exception as error:  # protobuf's errors, and the checker's for weights in a missing file
        raise BoardlifeError(f"{path}: not a whole ONNX model ({str(error)[:120]}): export it again") from None
    if not model.graph.node or not model.graph.output:
        raise BoardlifeError(f"{path}: not an ONNX model, or an empty one: export it again")
    return model


def _named(model: onnx.ModelProto, runtime: OnnxModel, table: DesignTable) -> list[int]:
    """The columns that the model itself names, if the table has them all."""
    noted = {entry.key: entry.value for entry in model.metadata_props}
    for names in ([noted.get(f"channel_{i}", "") for i in range(runtime.width)], list(runtime.inputs)):
        found = [match_column(table.columns, name) for name in names if name]
        if len(found) == runtime.width and all(len(columns) == 1 for columns in found):
            return [columns[0] for columns in found]
    return []


def _without_target(runtime: OnnxModel, table: DesignTable, candidates: list[int]) -> list[int]:
    """With one column to spare: the others, if the model predicts that one from them."""
    cells = table.cells[:500, candidates]
    cells = cells[~np.isnan(cells).any(axis=1)]
    for i, target in enumerate(cells.T if len(cells) > 5 else ()):
        with np.errstate(all="ignore"):
            if np.mean((runtime.predict(np.delete(cells, i, axis=1))[:, 0] - target) ** 2) < 0.5 * target.var():
                return candidates[:i] + candidates[i + 1 :]
    return candidates


def choose_inputs(model: onnx.ModelProto, name: str, table: DesignTable, given: Sequence[str], warn: Warn) -> list[int]:
    """The columns that are the model's inputs: those given, those that it names, or all but the target."""
    runtime = OnnxModel(model.SerializeToString(), name)
    chosen = table.find(given) or _named(model, runtime, table)
    if not chosen:
        chosen = table.candidates
        if len(chosen) > runtime.width:
            chosen = [i for i in chosen if not _TARGET.fullmatch(key(table.columns[i].name))]
        if len(chosen) > runtime.width:
            chosen = [i for i in chosen if i != table.time]
        if len(chosen) == runtime.width + 1:
            chosen = _without_target(runtime, table, chosen)
        if len(chosen) == runtime.width != len(table.candidates):
            warn(f"{table.name}: the inputs are taken to be {list_names([table.columns[i] for i in chosen])}")
    if len(chosen) != runtime.width or len(set(chosen)) < len(chosen):
        raise BoardlifeError(
            f"{name}: the model takes {runtime.width} inputs: name each once, in order, with --input; "
            f"{table.name} has {list_names(table.columns)}"
        )
    return chosen
