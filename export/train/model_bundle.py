"""From any ONNX regression model to a bundle: a plain model, or with a threshold a monitor."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import onnx

from edge.bundle.reader import FILLED, MODEL, OPTIONAL, TRACE, Bundle, Channel, MonitorSpec, Output
from edge.engines.onnx_model import OnnxModel
from edge.engines.predictor import PREDICTION
from edge.learn.seal import seal
from edge.ops.fixed_point import INT32_MAX, ONE
from export.arrays import Array
from export.datasets.designs import TimeBase
from export.lower import streams, trees
from export.lower.assemble import assemble
from export.lower.linear import variables
from export.lower.precision import Lowered, fit_model
from export.train.forecast.priors import with_prior
from export.train.forecast.rul_table import calibrate, with_rul
from export.train.model_windows import find_window
from export.train.settings import Forecasting, Trained, make_spec
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

_MOVES = 2.0 ** np.arange(-1, 10.25, 0.25)  # in spans of an input's data
_RARE = 0.05  # of the data: with more of it past the threshold, the ranges cover that already
_QUIET_MARGIN = 0.1  # of an input's span


@dataclass(frozen=True)
class Watch:
    """What makes a model's output a health index."""

    threshold: float
    start: float | None
    window: float | None  # in the unit of `pace`
    pace: TimeBase
    forecasting: Forecasting
    is_life: bool = False  # whether the output is remaining life, in the unit of `pace`; the threshold is then 0
    truths: Array | None = None  # the true remaining life at each example; NaN where it is not known
    units: Array | None = None  # the unit of each example


@dataclass(frozen=True)
class Target:
    """What is asked of the bundle."""

    tolerance: float = 0.001
    as_table: bool = False
    watch: Watch | None = None
    unit: str = ""  # of the output
    notes: dict[str, str] = field(default_factory=dict)


def _farthest(watch: Watch, outputs: Array) -> float:
    """The output when new."""
    low, high = float(outputs.min()), float(outputs.max())
    if watch.start is not None:
        return watch.start
    return low if not watch.is_life and watch.threshold - low >= high - watch.threshold else high


def _reaching(predict: Callable[[Array], Array], data: Array, outputs: Array, watch: Watch, warn: Warn) -> Array:
    """Made-up examples in which one input has moved just so far, up or down, that the output passes the threshold.

    An anomaly score is calibrated on healthy data. Without these, its inputs would saturate before it could alarm.
    Where no input can do that alone, they all move together.
    """
    sign = np.sign(watch.threshold - _farthest(watch, outputs))
    passed = np.mean(sign * (outputs - watch.threshold) >= 0)
    if passed > _RARE:
        return data[:0]
    usual, spans = data[np.argsort(outputs)[len(outputs) // 2]], np.ptp(data.reshape(-1, data.shape[-1]), axis=0)
    found, nearest = [], (sign * outputs).max()
    for directions in (np.diag(spans)[spans > 0], [spans]):
        for step in (way * direction for direction in directions for way in (-1, 1)):
            moved = np.array([usual + move * step for move in _MOVES])
            results = np.nan_to_num(sign * predict(moved), nan=-np.inf, posinf=-np.inf)
            found += list(moved[results >= sign * watch.threshold][:1])
            nearest = max(nearest, results.max())
        if found:
            break
    if not found and not passed:
        warn(
            f"the monitor may never reach --threshold {watch.threshold:g}: the model gets no nearer than "
            f"{sign * nearest:.6g}, on the data or with its inputs moved far beyond it"
        )
    return np.reshape(found, (-1, *data.shape[1:]))


def _warning_beyond(channels: Sequence[Channel], columns: Sequence[Column], data: Array) -> tuple[Channel, ...]:
    """The channels, with the ranges of the real data as those beyond which a reading raises a warning."""
    rows, narrowed = data.reshape(-1, len(columns)), []
    ranges = {column.name: (float(own.min()), float(own.max())) for column, own in zip(columns, rows.T)}
    for channel in channels:
        low, high = ranges[channel.name]
        margin = _QUIET_MARGIN * (high - low)
        expected = max(low - margin, channel.expected[0]), min(high + margin, channel.expected[1])
        narrowed.append(channel._replace(trained=(low, high), expected=expected))
    return tuple(narrowed)


def _monitor(lowered: Lowered, watch: Watch, start: float) -> MonitorSpec:
    """Add the health index to the program."""
    if watch.is_life and start <= 10 * lowered.error:
        raise BoardlifeError("--predicts rul: the model gives no life above 0 on the data: check its inputs")
    if abs(watch.threshold - start) <= 10 * lowered.error:
        raise BoardlifeError(f"--threshold {watch.threshold:g} is where the output starts: give the value at failure")
    builder, ticks_per_unit = lowered.builder, 10.0 ** math.ceil(math.log10(1000 / watch.pace.period))
    if watch.is_life:  # the estimate is reported in ticks, so they must not round it
        ticks_per_unit = max(ticks_per_unit, 10.0 ** math.floor(math.log10(1e8 / max(start, watch.pace.period))))
    while watch.window and round(watch.window * ticks_per_unit) > INT32_MAX:
        ticks_per_unit /= 10
    index = builder.store(lowered.result.linear.scaled(1, -start).scaled(1 / (watch.threshold - start)), 1 / ONE)
    hi, coverage = index.registers[0], 0
    if lowered.filled is not None:  # all or nothing: half a window is not half an answer
        coverage = builder.store(variables([lowered.filled]).scaled(1, 1 - ONE), 1 / ONE, rectify=True).registers[0]
    if watch.window:
        hi, coverage = streams.window(builder, index.linear, round(watch.window * ticks_per_unit)).registers
    spec = make_spec(watch.pace.unit, watch.pace.column, ticks_per_unit, watch.pace.period, watch.forecasting)
    return spec._replace(hi=hi, coverage=coverage, kind=MODEL, start=start, limit=watch.threshold)


def _with_own_life(bundle: Bundle, estimates: Array, watch: Watch) -> Bundle:
    """The monitor that reports the model's output as its remaining life, with intervals from the model's errors."""
    intervals, note = None, "assumed, from half to twice the estimate: the data has no true remaining life"
    if watch.truths is not None and (known := watch.truths >= 0).any():
        units = np.zeros(known.sum()) if watch.units is None else watch.units[known]
        intervals = calibrate(estimates[known], watch.truths[known], units, watch.forecasting.level)
        rmse = np.sqrt(np.mean((estimates - watch.truths)[known] ** 2))
        note = f"from its errors on {intervals.units} units (RMSE {rmse:.3g}); too narrow if it was trained on them"
    return with_rul(bundle._replace(info=bundle.info | {"intervals": note}), bundle.outputs[0], intervals)


def follows_gaps(model: onnx.ModelProto, target: Target) -> bool:
    """Whether the data may keep its gaps. Not for a monitor, where a dead sensor must alarm, not choose a branch."""
    return trees.takes_missing_values(model) and not target.watch and not target.as_table


def _gap_note(channels: Sequence[Channel], data: Array, target: Target) -> str:
    """What has become of a model's own rule for missing inputs."""
    names = list(dict.fromkeys(c.name for c in channels))
    if kept := [name for name in names if any(c.name == name and c.hold == OPTIONAL for c in channels)]:
        others = "; a gap in another gives no prediction" if len(kept) < len(names) else ""
        return f"the model's own rule is kept for {', '.join(kept)}{others}"
    if target.watch:
        return "a monitor skips a row with a gap, and alarms if that lasts; the model's own rule is not kept"
    if target.as_table or data.ndim == 3 or np.isnan(data).any():
        return "a gap gives no prediction; the model's own rule is kept only where trees compare the reading itself"
    return "a gap gives no prediction; the model's own rule is kept only for inputs with gaps in the data"


def bundle_model(
    model: onnx.ModelProto,
    name: str,
    columns: Sequence[Column],
    data: Array,
    target: Target,
    warn: Warn = lambda message: None,
) -> Trained:
    """Quantize the model over the ranges of `data`. Raises BoardlifeError if it misses the tolerance.

    `data` is rows × columns; or, for a sequence model, windows × rows × columns, with the oldest row first.
    Rows may have gaps, as NaN, if `follows_gaps`.
    """
    watch, runtime = target.watch, OnnxModel(model.SerializeToString(), name)
    window = find_window(model, name, len(columns)) if data.ndim == 3 else None
    if watch and watch.window and window:
        raise BoardlifeError(f"{name}: the model has a window of its own: leave out --window")

    def predict(examples: Array) -> Array:
        return np.asarray(runtime.predict(window.flatten(examples) if window else examples)[:, 0])

    far = _reaching(predict, data, predict(data), watch, warn) if watch and not watch.is_life else data[:0]
    fitted = fit_model(
        model,
        name,
        columns,
        np.concatenate([data, far]),
        target.tolerance,
        target.as_table,
        channels_first=bool(window and window.channels_first),
    )
    lowered, results = fitted.lowered, fitted.outputs[: len(data)]
    low, high, unit = float(results.min()), float(results.max()), target.unit
    share = f"; fixed point is within {100 * lowered.error / (high - low):.2g} % of that" if high > low else ""
    notes = target.notes | ({"window": f"the last {window.rows} complete rows"} if window else {})
    if trees.takes_missing_values(model):
        notes["missing inputs"] = _gap_note(lowered.builder.all_channels, data, target)
    notes["output"] = f"{low:.6g} to {high:.6g} {unit}".rstrip() + share
    spec = _monitor(lowered, watch, _farthest(watch, results)) if watch else None
    if watch and spec:
        meaning = "the model's remaining life" if watch.is_life else "direct: the model's output"
        notes = {"indicator": f"{meaning}, from {spec.start:g} to {spec.limit:g}"} | notes
    outputs = [lowered.result.output(0, PREDICTION, unit)]
    if lowered.filled is not None:
        outputs.append(Output(FILLED, "", lowered.filled, TRACE, 0.0, 1 / ONE))
    bundle = assemble(lowered.builder, notes, outputs, lowered.origin, spec)._replace(max_error=lowered.error)
    if len(far):
        bundle = bundle._replace(channels=_warning_beyond(bundle.channels, columns, data))
    if watch:
        bundle = _with_own_life(bundle, results, watch) if watch.is_life else with_prior(bundle, [], watch.forecasting)
    return Trained(seal(bundle), model)
