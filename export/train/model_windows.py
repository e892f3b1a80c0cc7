"""Sequence models: the window of rows that a model takes, and the windows in a table's rows."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, prod

import numpy as np
import onnx

from edge.engines.onnx_model import OnnxModel
from export.arrays import Array
from firmware_bridge.errors import BoardlifeError

MAX_WINDOW_VALUES = 4096  # rows × channels
_MAX_CUT_VALUES = 20_000_000  # in all the windows: beyond this they are thinned evenly
_CHANNEL_AXES = {"Conv": 1, "MaxPool": 1, "AveragePool": 1, "LSTM": 2, "GRU": 2, "RNN": 2}
_ELEMENTWISE = ("Add", "Sub", "Mul", "Div", "Cast", "Clip", "Identity", "Pad", "BatchNormalization")


@dataclass(frozen=True)
class Window:
    """The shape of a sequence model's input."""

    rows: int
    channels: int
    channels_first: bool

    def flatten(self, windows: Array) -> Array:
        """From windows × rows × channels to the model's own order, with a line for each window."""
        return (windows.transpose(0, 2, 1) if self.channels_first else windows).reshape(len(windows), -1)


def _channel_axis(model: onnx.ModelProto, source: str) -> int | None:
    """The axis of a three-dimensional input that its first convolution or recurrent layer reads as channels."""
    axes = {source: [0, 1, 2]}
    for node in model.graph.node:
        own = next((axes[name] for name in node.input if name in axes), None)
        if own and node.op_type in _CHANNEL_AXES:
            return own[_CHANNEL_AXES[node.op_type]]
        if own and node.op_type == "Transpose":
            order = next((list(field.ints) for field in node.attribute if field.name == "perm"), [2, 1, 0])
            axes[node.output[0]] = [own[axis] for axis in order] if len(order) == 3 else []
        elif own and node.op_type in _ELEMENTWISE:
            axes[node.output[0]] = own
    return None


def possible_windows(model: onnx.ModelProto, runtime: OnnxModel) -> list[Window]:
    """The ways to read the model's input as two rows or more: first the one that the graph shows, or the longer."""
    (source, (shape, _)), *others = runtime.inputs.items()
    sizes = shape[1:] if len(shape) == 3 else [size for size in shape[1:] if size > 1]
    if others or len(shape) < 3 or not 0 < len(sizes) <= 2:
        return []
    first, second = sizes[0], prod(sizes[1:])
    windows = sorted([Window(first, second, False), Window(second, first, True)], key=lambda window: window.channels)
    axis = _channel_axis(model, source) if len(shape) == 3 else None
    if axis in (1, 2):
        windows.sort(key=lambda window: window.channels_first != (axis == 1))
        del windows[1 if first == second else 2 :]
    return [window for window in windows if window.rows > 1]


def find_window(model: onnx.ModelProto, name: str, channels: int) -> Window | None:
    """The model's window over this many columns, or None if they are its whole input. Raises BoardlifeError."""
    runtime = OnnxModel(model.SerializeToString(), name)
    if channels == runtime.width:
        return None
    fitting = [window for window in possible_windows(model, runtime) if window.channels == channels]
    if not fitting:
        raise BoardlifeError(f"{name}: the model takes {runtime.width} inputs, not a window of {channels} columns")
    if len(fitting) > 1:
        raise BoardlifeError(
            f"{name}: its input is {channels} × {channels}, and the graph does not show which way the rows run: "
            "export it with a window of another length"
        )
    if runtime.width > MAX_WINDOW_VALUES:
        raise BoardlifeError(
            f"{name}: its window of {fitting[0].rows} × {channels} has more than {MAX_WINDOW_VALUES:,} values: "
            "train it on fewer rows or columns"
        )
    return fitting[0]


def cut_windows(window: Window, units: Array, where: str) -> Array:
    """The numbers of the rows in each window, oldest first. No window spans two units.

    `units` has an entry a row, with each unit's rows together and in order of age. Raises BoardlifeError if there are
    fewer than two windows.
    """
    lasts = np.arange(window.rows - 1, len(units))
    lasts = lasts[units[lasts] == units[lasts - window.rows + 1]]
    if len(lasts) < 2:
        raise BoardlifeError(
            f"{where}: the model takes {window.rows} rows at a time: give a unit with more complete rows than that"
        )
    lasts = lasts[:: ceil(len(lasts) * window.rows * window.channels / _MAX_CUT_VALUES)]
    return np.asarray(lasts[:, None] + np.arange(1 - window.rows, 1))
