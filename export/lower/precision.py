"""Finds the smallest integer program that stays within a tolerance of an ONNX model."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import onnx

from edge.bundle.fields import Packer
from edge.bundle.reader import OPTIONAL, ORDER_NEAREST, ORDER_UP, Channel, OnnxMapping
from edge.engines.onnx_model import OnnxModel
from edge.ops.base import Op
from edge.ops.recurrent import Recurrent
from edge.ops.registers import FIRST_CHANNEL
from export.arrays import Array
from export.lower import rewrites, steps, streams
from export.lower.assemble import registers_read
from export.lower.builder import INT16_MAX, Builder
from export.lower.graph import Graph
from export.lower.grid import Grid
from export.lower.linear import Quantized
from export.lower.trial import Trial, as_inputs, make_trial, with_gaps
from export.lower.tuned import is_tuned_layer
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError

FULL_SCALE = 2**29
_MARGIN, _QUIET_MARGIN = 0.25, 0.1  # of an input's span: beyond these it saturates, and raises a warning
_SEARCH_SHARES = (0.7, 0.4, 0.1, 0.0)  # of the tolerance: the rest is kept for rows that the search did not see
_CHECK_SHARE = 0.85
_SEARCH_ROWS, _CHECK_ROWS = 400, 1500  # of each kind
_SEARCH_WINDOWS, _CHECK_WINDOWS = 60, 200
_WINDOW_TRUST = 8  # over so many inputs and layers, interval arithmetic is far too loose
_QUIET_SECONDS = 2
_WORTH_A_TRY = 24  # bytes


class ToleranceError(BoardlifeError):
    pass


@dataclass(frozen=True)
class Lowered:
    builder: Builder
    result: Quantized
    origin: OnnxMapping
    error: float
    filled: int | None = None  # for a window: the register that is ONE once it is full, and less before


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


@contextmanager
def _progress(name: str) -> Iterator[Callable[[], None]]:
    """Gives a function to call at each try. On a terminal, a search that takes a while shows a count of them."""
    started, tries, shown = time.monotonic(), itertools.count(1), False

    def advance() -> None:
        nonlocal shown
        count, seconds = next(tries), time.monotonic() - started
        if seconds > _QUIET_SECONDS and sys.stderr.isatty():
            print(f"\r{name}: choosing precisions, try {count} ({seconds:.0f} s)", end="", file=sys.stderr, flush=True)
            shown = True

    try:
        yield advance
    finally:
        if shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def narrow(lower: Callable[[dict[int, int]], Lowered], allowed: float) -> dict[int, int]:
    """Coarsen one choice at a time, those that size the most bytes first, for as long as the error allows."""
    levels: dict[int, int] = {}
    best = lower(levels)
    open_choices = {
        i for i, choice in enumerate(best.builder.choices) if not choice.for_speed and best.error <= allowed
    }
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


def _speed_choices(lowered: Lowered) -> tuple[bool, list[int]]:
    """Where 16-bit inputs would quicken a layer: whether in the channels, and which of the builder's choices."""
    builder, inputs = lowered.builder, {scaled.register for scaled in lowered.origin.inputs}
    layers = {i: op for i, op in enumerate(builder.ops) if is_tuned_layer(op) and not isinstance(op, Recurrent)}
    choices = [i for i, choice in enumerate(builder.choices) if choice.for_speed and choice.op < max(layers, default=0)]
    return any(inputs.intersection(op.sources) for op in layers.values()), choices


def _in_16_bits(channels: Sequence[Channel]) -> list[Channel]:
    return [channel._replace(gain=channel.gain * INT16_MAX / FULL_SCALE) for channel in channels]


def _builder(channels: Sequence[Channel], rows: Array, levels: dict[int, int]) -> Builder:
    return Builder(channels, [channel.clamp for channel in channels], FULL_SCALE, rows, levels)


def _lower(
    graph: Graph, channels: list[Channel], trial: Trial, rows: Array, levels: dict[int, int], channels_first: bool
) -> Lowered:
    """`rows` has the trial's registers."""
    filled, shape = None, trial.readings.shape[1:]
    builder = _builder(channels, rows[:, -len(channels) :], levels)
    inputs = builder.channels[: shape[-1]]
    if len(shape) == 2:
        builder.trust = _WINDOW_TRUST
        window, filled = streams.row_window(builder, rows)
        order = as_inputs(np.arange(rows.shape[1]).reshape(1, *shape), channels_first)[0]
        inputs = Quantized([window.registers[i] for i in order], window.scale[order], window.offset[order])
    first, given = len(builder.ops), inputs
    # Trees on the readings themselves compare twin channels, which are float32 already.
    if filled is None and graph.takes_float32 and (graph.mixes_before_trees or graph.tree_input_type is None):
        given = steps.as_float32(builder, inputs, before_steps=graph.mixes_before_trees)
    result, origin = graph.lower(builder, given)
    # ONNX Runtime rounds the readings itself, so the rounding counts as part of the model.
    origin = origin._replace(first=first, length=len(builder.ops) - first, inputs=inputs.scaled_registers)
    return Lowered(builder, result, origin, trial.error(builder, result), filled)


def _verified(lowered: Lowered, unseen: Trial) -> Lowered:
    """With the error on rows that chose none of its scales, if that is the larger."""
    builder = lowered.builder
    rows = unseen.registers(builder.all_channels)
    given = (
        builder.channels.registers if lowered.filled is None else range(lowered.filled - rows.shape[1], lowered.filled)
    )
    error = unseen.error_of(builder.replay(rows, given, lowered.result.linear))
    return replace(lowered, error=max(lowered.error, error))


def _with_twins(graph: Graph, channels: list[Channel]) -> list[Channel]:
    """For trees, each channel a second time, in the order of floats."""
    if (compared := graph.tree_input_type) is None:
        return channels
    encoding = ORDER_UP if compared == np.float64 else ORDER_NEAREST
    return channels + [channel._replace(offset=0.0, gain=0.0, encoding=encoding) for channel in channels]


def _only_compared(graph: Graph, channels: list[Channel], trial: Trial) -> Array:
    """Whether each input varies and enters no arithmetic, so that a gap in it can only choose branches."""
    twinned = _with_twins(graph, channels)
    lowered = _lower(graph, twinned, trial, trial.registers(twinned), {}, False)
    read = registers_read(lowered.builder, set(lowered.result.registers))
    return np.array([bool(c.gain) and FIRST_CHANNEL + i not in read for i, c in enumerate(channels)])


def _by_operators(
    graph: Graph,
    channels: list[Channel],
    trials: Sequence[Trial],
    allowed: float,
    channels_first: bool,
    advance: Callable[[], None],
) -> Lowered:
    """The trials are for the search, for the final scales, and for verifying the result."""
    if trials[0].readings.ndim == 2:
        channels = _with_twins(graph, channels)
    rows = [trial.registers(channels) for trial in trials[:2]]

    def lower(levels: dict[int, int], which: int = 0) -> Lowered:
        advance()
        return _lower(graph, channels, trials[which], rows[which], levels, channels_first)

    for share in _SEARCH_SHARES:
        levels = narrow(lower, share * allowed)
        lowered = lower(levels, 1)
        if lowered.error <= _CHECK_SHARE * allowed or not levels:
            lowered = _verified(lowered, trials[2])
            if lowered.error <= allowed or not levels:
                break

    # Speed gets what is left of the tolerance, so that it costs no bytes.
    def if_within_tolerance(tried: Lowered) -> Lowered | None:
        if tried.error > _CHECK_SHARE * allowed:
            return None
        return tried if (tried := _verified(tried, trials[2])).error <= allowed else None

    in_channels, choices = _speed_choices(lowered)
    for choice in choices:
        if quicker := if_within_tolerance(lower(levels | {choice: 1}, 1)):
            levels, lowered = levels | {choice: 1}, quicker
    if in_channels:
        coarse = _in_16_bits(channels)
        tried = _lower(graph, coarse, trials[1], trials[1].registers(coarse), levels, channels_first)
        lowered = if_within_tolerance(tried) or lowered
    return lowered


def _by_table(grid: Grid, channels: list[Channel], trial: Trial, unseen: Trial, allowed: float) -> Lowered:
    rows = trial.registers(channels)
    for sizes in grid.growing_sizes(_CHECK_SHARE * allowed):
        span = np.ptp(trial.exact)
        bits = next((bits for bits in (7, 15) if span / 2**bits < allowed / 2), 23)
        builder = _builder(channels, rows, {})
        result = grid.lower(builder, sizes, bits)
        origin = OnnxMapping(0, 0, len(builder.ops), builder.channels.scaled_registers, result.scaled_registers[0], ())
        lowered = Lowered(builder, result, origin, trial.error(builder, result))
        if lowered.error <= _CHECK_SHARE * allowed and (lowered := _verified(lowered, unseen)).error <= allowed:
            return lowered
    return _verified(lowered, unseen)


def fit_model(
    model: onnx.ModelProto,
    name: str,
    columns: Sequence[Column],
    data: Array,
    tolerance: float,
    as_table: bool,
    channels_first: bool = False,
) -> Fitted:
    """`tolerance` is a share of the range of the model's output over the data.

    `data` is rows × channels; or windows × rows × channels, oldest row first, for a model of a window. That takes
    each window as rows × channels, or the other way round if `channels_first`.

    Rows may have gaps, as NaN. An input that has some, and that only trees compare, becomes an optional channel.
    """
    if (gaps := np.isnan(data)).any():
        data = np.where(gaps, np.nanquantile(data, 0.5, axis=0, method="lower"), data)
    windowed = data.ndim == 3
    if windowed and as_table:
        raise BoardlifeError(f"{name}: a table cannot hold a model of a window of rows: leave out --table")
    model = rewrites.allow_unknown_categories(model)
    runtime = OnnxModel(model.SerializeToString(), name)
    outputs = runtime.predict(as_inputs(data, channels_first))
    if outputs.shape[1] != 1:
        raise BoardlifeError(f"{name}: it gives {outputs.shape[1]} values a row: export a model of one output")
    if not np.isfinite(outputs).all():
        raise BoardlifeError(f"{name}: it gives NaN or infinity on rows of the data: check the columns and their order")
    span = float(np.ptp(outputs) or abs(outputs).max() or 1.0)
    # A table pays for every bit of margin, so it gets only what further rows like these will need.
    channels = _channels(
        columns, data.reshape(-1, data.shape[-1]), min(_QUIET_MARGIN, 8 / len(data)) if as_table else _MARGIN
    )
    box = np.array([channel.clamp for channel in channels]).T
    if as_table:
        trial, unseen = (make_trial(runtime, data, outputs, box, 4 * _CHECK_ROWS, seed) for seed in (1, 2))
        lowered = _by_table(Grid(runtime, box), channels, trial, unseen, tolerance * span)
    else:
        graph = Graph(model, name, as_inputs(data[:1], channels_first)[0])
        search, check = (_SEARCH_WINDOWS, _CHECK_WINDOWS) if windowed else (_SEARCH_ROWS, _CHECK_ROWS)
        trials = [
            make_trial(runtime, data, outputs, box, rows, seed, channels_first)
            for seed, rows in enumerate((search, check, check))
        ]
        if gaps.any() and (gaps := gaps & _only_compared(graph, channels, trials[0])).any():
            channels = [c._replace(hold=OPTIONAL) if own.any() else c for c, own in zip(channels, gaps.T)]
            trials = [with_gaps(trial, runtime, gaps, seed) for seed, trial in enumerate(trials)]
        with _progress(name) as advance:
            lowered = _by_operators(graph, channels, trials, tolerance * span, channels_first, advance)
    if lowered.error > tolerance * span:
        cure = ""
        if as_table:
            cure = ", or leave out --table, which cannot follow a step"
        elif graph.mixes_before_trees:
            cure = (
                ", or train the trees on the inputs themselves: after a mix such as PCA, rounding can change a branch"
            )
        raise ToleranceError(
            f"{name}: fixed point reached {100 * lowered.error / span:.3g} % of the output's range "
            f"({lowered.error:.3g}), not the {100 * tolerance:g} % asked: raise --tolerance{cure}"
        )
    return Fitted(lowered, outputs[:, 0])
