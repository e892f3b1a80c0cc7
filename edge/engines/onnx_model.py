"""ONNX Runtime, fed with rows of numbers. No other module imports it."""

from __future__ import annotations

import os
from math import prod

from firmware_bridge.typed import Any

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # it takes effect only before the first import

import numpy as np
import onnxruntime

from firmware_bridge.errors import BoardlifeError

_TYPES = {"float": np.float32, "double": np.float64, "int64": np.int64, "int32": np.int32}
_BATCH = 256


class OnnxModel:
    def __init__(self, model: str | bytes, name: str) -> None:
        """`model` is a path, or a file's bytes."""
        self.name = name
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        # Its fused int8 kernels overflow on x86 without VNNI, and then disagree with the graph as it is written.
        options.add_session_config_entry("session.disable_quant_qdq", "1")
        options.log_severity_level = 4  # failures come back as exceptions
        try:
            self._session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # its errors share no base class
            raise self._failure("load", error) from None
        inputs = self._session.get_inputs()
        self._first_output = [self._session.get_outputs()[0].name]
        self._batched = all(entry.shape and not isinstance(entry.shape[0], int) for entry in inputs)
        self.inputs = {entry.name: self._layout(entry) for entry in inputs}
        self.width = sum(prod(shape) for shape, _ in self.inputs.values())

    def _failure(self, action: str, error: Exception) -> BoardlifeError:
        cause = " ".join(str(error).split(" : ", 3)[-1].split())[-240:]
        return BoardlifeError(f"{self.name}: ONNX Runtime cannot {action} it: {cause}")

    def _layout(self, entry: Any) -> tuple[list[int], Any]:
        """An input's shape for one row, and its type."""
        kind, shape = entry.type[len("tensor(") : -1], list(entry.shape)
        if shape and not isinstance(shape[0], int):
            shape[0] = 1
        if kind not in _TYPES or not all(isinstance(size, int) for size in shape) or (shape[1:] and shape[0] != 1):
            raise BoardlifeError(
                f"{self.name}: its input {entry.name} is {kind} {entry.shape}: export it with numbers of a fixed "
                "shape, and a batch of one or of any size"
            )
        return shape, _TYPES[kind]

    def run(self, rows: Any, outputs: list[str] | None = None) -> list[Any]:
        """The outputs for rows that hold all the inputs side by side."""
        rows, feeds, at = np.asarray(rows, float), {}, 0
        for name, (shape, kind) in self.inputs.items():
            sized = [len(rows), *shape[1:]] if self._batched else shape
            feeds[name] = rows[:, at : at + prod(shape)].astype(kind).reshape(sized)
            at += prod(shape)
        return self.call(feeds, outputs)

    def gives_one_value(self) -> bool:
        """Whether all its outputs together are one number a row."""
        first, *others = self.run(np.zeros((1, self.width)))
        return not others and isinstance(first, np.ndarray) and first.size == 1

    def call(self, feeds: dict[str, Any], outputs: list[str] | None = None) -> list[Any]:
        """The outputs for named tensors. Raises BoardlifeError."""
        try:
            return list(self._session.run(outputs, feeds))
        except Exception as error:
            raise self._failure("run", error) from None

    def predict(self, rows: Any) -> Any:
        """The first output, as rows × values."""
        size = _BATCH if self._batched else 1
        parts = [rows[at : at + size] for at in range(0, len(rows), size)]
        try:
            results = [np.asarray(self.run(part, self._first_output)[0], float) for part in parts]
            return np.vstack([result.reshape(len(part), -1) for result, part in zip(results, parts)])
        except (ValueError, TypeError):
            raise BoardlifeError(f"{self.name}: its output is not a number a row: give a regression model") from None
