"""Finds the smallest integer program that stays within a tolerance of an ONNX model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import onnx

from edge.bundle.fields import Packer
from edge.bundle.reader import ORDER_NEAREST, ORDER_UP, Channel, OnnxMapping
from edge.engines.onnx_model import OnnxModel
from edge.ops.base import Op
from export.arrays import Array
from export.lower.builder import Builder
from export.lower.graph import Graph
from export.lower.grid import Grid
from export.lower.linear import Quantized
from export.lower.trial import Trial, make_trial
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError

FULL_SCALE = 2**29
_MARGIN, _QUIET_MARGIN = 0.25, 0.1  # of an input's span: beyond these it saturates, and raises a warning
_SEARCH_SHARES = (0.7, 0.4, 0.1, 0.0)  # of the tolerance: the rest is kept for rows that the search did not see
_CHECK_SHARE = 0.85
_SEARCH_ROWS, _CHECK_ROWS = 400, 1500  # of each kind
_WORTH_A_TRY = 24  # bytes


class ToleranceError(BoardlifeError):
    pass


@dataclass(frozen=True)
class Lowered:
    builder: Builder
    result: Quantized
    origin: OnnxMapping
    error: float


@dataclass(frozen=True)
class Fitted:
    """The answer: a lowering, and the model's results on the data."""

    lowered: Lowered
    outputs: Array


def _channels(columns: Sequence[Column], data: Array, margin: float) -> list[Channel]:
    channels = []
    for column, low, high in zip(columns, data.min(axis=0).tolist(), data.max(axis=0).tolist()):
        expected, clamp = (
            (low - m * (high - low), high + m * (high - low)) for m in (min(margin, _QUIET_MARGIN), margin)
        )
        gain = 2 * FULL_SCALE / (clamp[1] - clamp[0]) if high > low else 0.0
        channels.append(
            Channel(column.name, column.unit, (low + high) / 2, gain, (low, high), expected, clamp, (-3e38, 3e38), 0)
        )
    return channels


def _size(op: Op) -> int:
    packer = Packer()
    for values in op.arrays:
        packer.ints(values)
    return len(packer.data)


def narrow(lower: Callable[[dict[int, int]], Lowered], allowed: float) -> dict[int, int]:
    """Coarsen one choice at a time, those that size the most bytes first, for as long as the error allows."""
    levels: dict[int, int] = {}
    best = lower(levels)
    open_choices = set(range(len(best.builder.choices))) if best.error <= allowed else set()
    while open_choices:
        choices, ops = best.builder.choices, best.builder.ops
        sizes = {i: _size(ops[choices[i].op]) for i in open_choices}
        for i in sorted(open_choices, key=lambda i: -sizes[i]):
            tried = levels | {i: levels.get(i, 0) + 1}
            if tried[i] < choices[i].options and sizes[i] >= _WORTH_A_TRY:
                lowered = lower(tried)
                if lowered.error <= allowed and lowered.builder.saturations <= best.builder.saturations:
                    levels, best = tried, lowered
                    continue
            open_choices.remove(i)
    return levels


def _builder(channels: Sequence[Channel], rows: Array, levels: dict[int, int]) -> Builder:
    return Builder(channels, [channel.clamp for channel in channels], FULL_SCALE, rows, levels)


def _by_operators(graph: Graph, channels: list[Channel], trials: Sequence[Trial], allowed: float) -> Lowered:
    count = len(channels)
    if (compared := graph.tree_input_type) is not None:
        encoding = ORDER_UP if compared == np.float64 else ORDER_NEAREST
        channels = channels + [channel._replace(offset=0.0, gain=0.0, encoding=encoding) for channel in channels]
    rows = [trial.registers(channels) for trial in trials]

    def lower(levels: dict[int, int], which: int = 0) -> Lowered:
        builder = _builder(channels, rows[which], levels)
        result, origin = graph.lower(builder, builder.channels[:count])
        return Lowered(builder, result, origin, trials[which].error(builder, result))

    for share in _SEARCH_SHARES:
        levels = narrow(lower, share * allowed)
        lowered = lower(levels, 1)
        if lowered.error <= _CHECK_SHARE * allowed or not levels:
            break
    return lowered


def _by_table(grid: Grid, channels: list[Channel], trial: Trial, allowed: float) -> Lowered:
    rows = trial.registers(channels)
    for sizes in grid.growing_sizes(_CHECK_SHARE * allowed):
        span = np.ptp(trial.exact)
        bits = next((bits for bits in (7, 15) if span / 2**bits < allowed / 2), 23)
        builder = _builder(channels, rows, {})
        result = grid.lower(builder, sizes, bits)
        origin = OnnxMapping(0, 0, len(builder.ops), builder.channels.scaled_registers, result.scaled_registers[0], ())
        lowered = Lowered(builder, result, origin, trial.error(builder, result))
        if lowered.error <= _CHECK_SHARE * allowed:
            break
    return lowered


def fit_model(
    model: onnx.ModelProto, name: str, columns: Sequence[Column], data: Array, tolerance: float, as_table: bool
) -> Fitted:
    """`tolerance` is a share of the range of the model's output over the data."""
    runtime = OnnxModel(model.SerializeToString(), name)
    outputs = runtime.predict(data)
    if outputs.shape[1] != 1:
        raise BoardlifeError(f"{name}: it gives {outputs.shape[1]} values a row: export a model of one output")
    if not np.isfinite(outputs).all():
        raise BoardlifeError(f"{name}: it gives NaN or infinity on rows of the data: check the columns and their order")
    span = float(np.ptp(outputs) or abs(outputs).max() or 1.0)
    # A table pays for every bit of margin, so it gets only what further rows like these will need.
    channels = _channels(columns, data, min(_QUIET_MARGIN, 8 / len(data)) if as_table else _MARGIN)
    box = np.array([channel.clamp for channel in channels]).T
    if as_table:
        trial = make_trial(runtime, data, outputs, box, 4 * _CHECK_ROWS, 1)
        lowered = _by_table(Grid(runtime, box), channels, trial, tolerance * span)
    else:
        graph = Graph(model, name, data[0])
        trials = [
            make_trial(runtime, data, outputs, box, rows, seed) for seed, rows in enumerate((_SEARCH_ROWS, _CHECK_ROWS))
        ]
        lowered = _by_operators(graph, channels, trials, tolerance * span)
    if lowered.error > tolerance * span:
        cure = ", or leave out --table, which cannot follow a step" if as_table else ""
        raise ToleranceError(
            f"{name}: fixed point reached {100 * lowered.error / span:.3g} % of the output's range "
            f"({lowered.error:.3g}), not the {100 * tolerance:g} % asked: raise --tolerance{cure}"
        )
    return Fitted(lowered, outputs[:, 0])
