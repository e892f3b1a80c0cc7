"""Trains a direct monitor: one degrading value, scaled between its start and its limit."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import onnx
from scipy import optimize

from edge.bundle.reader import DIRECT, NOTICE, STATUS, Bundle, Channel, MonitorSpec, Output
from edge.engines.onnx_model import OnnxModel
from edge.engines.python import PythonEngine
from edge.engines.python_indicator import PythonIndicator
from edge.health.intake import encode
from edge.ops.fixed_point import ONE
from edge.ops.registers import WEIGHT
from export.arrays import robust_deviation
from export.datasets.curves import Curve, CurveTable
from export.lower import onnx_writer, streams
from export.lower.assemble import assemble
from export.lower.builder import Builder
from export.lower.graph import Graph
from export.lower.linear import Quantized
from export.train.curves.index import OWN, Start, Threshold, as_indices, life_of, scaled, start_readings, stray_limits
from export.train.forecast.courses import Course, end_of_life
from export.train.forecast.forecaster import with_forecaster
from export.train.settings import Forecasting, Trained, make_spec
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import format_age

_FULL_SCALE = 2**24
_STRAY = "a stray reading was left out: the next ones did not confirm it"


def _scaling_model(name: str, start: float, threshold: float) -> onnx.ModelProto:
    graph = onnx_writer.GraphWriter("direct_index")
    change = graph.add("Sub", graph.input("inputs", 1), [start])
    graph.output("hi", graph.add("MatMul", change, [[1 / (threshold - start)]]), 1)
    return graph.model([name])


def _channel(table: CurveTable, start: float, threshold: float) -> Channel:
    values = np.concatenate([curve.values for curve in table.curves])
    best = float(np.clip(np.quantile((values - start) / (threshold - start), 0.002), -50, 0))

    def between(low: float, high: float) -> tuple[float, float]:
        ends = sorted(start + hi * (threshold - start) for hi in (low, high))
        return ends[0], ends[1]

    trained = float(values.min()), float(values.max())
    ranges = between(best - 0.5, 5), between(best - 1, 5), between(best - 10, 1000)
    return Channel(table.value.name, table.value.unit, start, _FULL_SCALE / (threshold - start), trained, *ranges, 0)


def _readings_averaged(curves: Sequence[Curve]) -> float:
    """How many readings the board should average, for curves that are already an index.

    Averaging n of a life's N readings, with noise σ, delays each step by n / 2N of a life, and lets
    noise bring it forward by a few σ / √n. The sum of the two is least near n = (6σN)^⅔.
    """
    counts = []
    for curve in curves:
        alive = curve.values[curve.ages <= (end_of_life(curve.ages, curve.values) or math.inf)]
        if len(alive) >= 20:
            noise = robust_deviation(np.diff(alive, 2)) / math.sqrt(6)
            counts.append((6 * noise * len(alive)) ** (2 / 3))
    return float(np.quantile(counts, 0.75)) if 2 * len(counts) > len(curves) else 0.0


def _max_error(model: onnx.ModelProto, bundle: Bundle, table: CurveTable) -> float:
    """Of the scaling alone, with the smoothing left out."""
    assert bundle.spec
    channel, engine = bundle.channels[0], PythonEngine(bundle)
    values = np.clip(np.concatenate([curve.values for curve in table.curves]), *channel.clamp)
    values = values[:: 1 + len(values) // 5000]
    errors = []
    for value, exact in zip(values, OnnxModel(model.SerializeToString(), "the scaling").predict(values[:, None])[:, 0]):
        engine.registers[3] = encode(channel, value)
        engine.step()
        errors.append(abs(engine.registers[bundle.spec.hi] / ONE - exact))
    return float(max(errors))


def _course(curve: Curve, index: Curve, bundle: Bundle, smoothed: bool, threshold: Threshold) -> Course:
    assert bundle.spec
    ticks = (curve.ages * bundle.spec.ticks_per_unit).round().astype(np.int64)
    life = life_of(Curve(index.name, ticks, index.values), threshold)
    if not smoothed:
        return Course(curve.name, ticks, optimize.isotonic_regression(index.values).x, life)
    indicator, seen = PythonIndicator(bundle, bundle.spec), []
    for age, value in zip(ticks.tolist(), curve.values.tolist()):
        indicator.take_sample(age, [value], False)
        if (indicator.registers[WEIGHT] and not indicator.provisional) or age == ticks[-1]:
            seen.append((age, indicator.hi / ONE))
    return Course(curve.name, np.array([age for age, _ in seen]), np.array([hi for _, hi in seen]), life)


def _median_length(averaged: float) -> int:
    return 0 if not averaged else 3 if averaged < 8 else 5


def _smoothed(builder: Builder, despiked: Quantized, spec: MonitorSpec, averaged: float) -> MonitorSpec:
    """A median and then a mean, which stays empty and provisional until the despiked index has settled."""
    median = streams.median(builder, despiked.linear[[0]], spec.period, _median_length(averaged))
    unsettled = builder.store(despiked.linear[[1]].scaled(-1, 1), 1 / ONE)
    window = streams.window(builder, median.linear, min(round(averaged * spec.period), 2**31 - 1), unsettled)
    coverage = builder.store(window.linear[[1]] - unsettled.linear, 1 / ONE, rectify=True)
    return spec._replace(hi=window.registers[0], coverage=coverage.registers[0])


def _indicator(
    table: CurveTable, start: float, threshold: float, own_start: bool, averaged: float, settings: Forecasting
) -> Trained:
    period = float(np.median(np.concatenate([np.diff(np.unique(curve.ages)) for curve in table.curves])))
    longest = max(float(curve.ages[-1]) for curve in table.curves)
    ticks_per_unit = 10.0 ** math.floor(math.log10(1e9 / longest))
    spec = make_spec(table.time.unit, table.time.name, ticks_per_unit, period, settings)
    channel, model = _channel(table, start, threshold), _scaling_model(table.value.name, start, threshold)
    builder = Builder([channel], [channel.clamp], _FULL_SCALE)
    index, origin = Graph(model, "the scaling", np.array([start])).lower(builder, builder.channels, 1 / ONE)
    info = {"indicator": f"direct: {table.value.name} from {start:g} to {threshold:g} {table.value.unit}".rstrip()}
    spec = spec._replace(hi=index.registers[0], kind=DIRECT, start=start, limit=threshold)
    max_error = _max_error(model, assemble(builder, info, (), origin, spec), table)
    limits, readings = stray_limits(scaled(table, start, threshold), spec.period), start_readings(table.curves)
    despiked = streams.despike(builder, index, limits, _median_length(averaged), readings if own_start else 0)
    hi, settled, strays, notice = despiked.registers
    spec = spec._replace(hi=hi, coverage=settled)
    if own_start:
        info["start"] = "each unit's own first " + (f"{readings} readings" if readings > 1 else "reading")
    if averaged:
        spec = _smoothed(builder, despiked, spec, averaged)
        span = format_age(averaged * period, spec.unit or spec.column)
        info["smoothing"] = f"the median of {_median_length(averaged)} readings, then a mean over {span}"
    if not settings.repairable:
        spec = spec._replace(hi=streams.ratchet(builder, spec.hi, spec.coverage))
        info["repair"] = "none: the index does not fall back, and an end of life stands"
    outputs = [
        builder.channels.output(0, "value", channel.unit),
        Output("stray_readings", "", strays, STATUS, 0.0, 1.0),
        Output(_STRAY, "", notice, NOTICE, 0.0, 1.0),
    ]
    bundle = assemble(builder, info, outputs, origin, spec)
    return Trained(bundle._replace(max_error=max_error), model)


def train_curves(table: CurveTable, threshold: Threshold, start: Start, settings: Forecasting, warn: Warn) -> Trained:
    """A monitor of the table's value. `threshold` and `start` are in the unit of the table's file.

    Raises BoardlifeError if the curves start at the threshold, or if the method needs failures and there are none.
    """
    new, limit, indices = as_indices(table, threshold, start)
    averaged = _readings_averaged(indices)
    if averaged < 2.5:  # too few to be worth a filter
        averaged = 0.0
    trained = _indicator(table, new, limit, start == OWN, averaged, settings)
    courses = [_course(c, index, trained.bundle, bool(averaged), threshold) for c, index in zip(table.curves, indices)]
    halfway = settings.method == "auto" and any(c.life is None and c.index[-1] >= 0.5 for c in courses)
    if settings.method != "trend" and not halfway and not any(course.life for course in courses):
        low, high = trained.bundle.channels[0].trained
        raise BoardlifeError(
            f"{table.name}: no unit runs from {new:g} to the limit {limit:g} ({table.value.name} spans "
            f"{low:g} to {high:g}): check --threshold, or use --method trend, which needs no failures"
        )
    return with_forecaster(trained, courses, table.name, settings, warn)
