"""Trains a thermal-drift monitor (Djedidi et al. 2021): measured temperature less a healthy reference."""

from __future__ import annotations

import math

import numpy as np
import onnx
from scipy import optimize

from edge.bundle.reader import STATUS, THERMAL, Bundle, Channel
from edge.engines.onnx_model import OnnxModel
from edge.engines.python import PythonEngine
from edge.health.intake import encode
from edge.learn import rules
from edge.learn.limits import MIN_REFERENCE_C
from edge.ops.fixed_point import INT32_MAX, ONE
from edge.ops.registers import RESTART
from export.datasets.curves import CurveTable
from export.lower import streams
from export.lower.assemble import assemble
from export.lower.builder import Builder
from export.lower.graph import Graph
from export.lower.linear import Quantized, stack
from export.train.forecast.courses import Course, end_of_life
from export.train.forecast.forecaster import with_forecaster
from export.train.settings import Forecasting, Trained, make_spec
from export.train.thermal.alarms import AlarmWriter, plan_alarms, watched_channels
from export.train.thermal.band import Residuals, wander_sizes
from export.train.thermal.identification import POOR, Identified, identify
from export.train.thermal.limits import EndOfLife, Limits, find_end_of_life, find_hottest
from export.train.thermal.logs import Healthy
from export.train.thermal.reference import step_model
from export.train.thermal.series import Series
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import CELSIUS, conversion, format_age

_REFERENCE_DEGREE = 2**-13
_ROWS_COMPARED = 20_000


def _ticks_per_second(period: float, window: float) -> float:
    """A thousand ticks a sample or more, unless the window would then pass int32."""
    ticks = 10.0 ** min(math.ceil(math.log10(1000 / period)), math.floor(math.log10(INT32_MAX / window)))
    if window < period:
        raise BoardlifeError(
            f"--window {format_age(window)} is shorter than one sample ({format_age(period)}): lengthen it"
        )
    if ticks * period < 0.99:
        raise BoardlifeError(
            f"--window {format_age(window)} is too long for samples {format_age(period)} apart: shorten it"
        )
    return ticks


def _channels(healthy: Healthy, ticks_per_s: float) -> list[Channel]:
    series = healthy.series
    trained = float(np.nanmin(series.temp)), float(np.nanmax(series.temp))
    channels = [rules.temperature_channel(healthy.columns[0].name, trained)]
    for column, values, hold in zip(healthy.columns[1:], series.inputs.T, healthy.holds):
        channels.append(
            rules.input_channel(column, float(values.min()), float(values.max()), round(hold * ticks_per_s))
        )
    return channels


def _max_error(model: onnx.ModelProto, bundle: Bundle, series: Series) -> float:
    """The largest difference of the reference between the engine and ONNX Runtime, both running free."""
    assert bundle.spec
    runtime = OnnxModel(model.SerializeToString(), "the reference")
    engine, output = PythonEngine(bundle), bundle.outputs[1]
    stateful = "state" in runtime.inputs  # a constant is not
    state = [np.zeros(runtime.inputs["state"][0])] if stateful else []
    rows = slice(0, _ROWS_COMPARED if stateful else 1)
    ticks = np.diff((np.cumsum(series.dt[rows]) * bundle.spec.ticks_per_unit).round(), prepend=0).astype(int)
    worst = 0.0
    for dt, tick, restart, inputs in zip(series.dt, ticks.tolist(), series.restart.tolist(), series.inputs):
        clock = {"dt": np.full((1, 1), dt), "restart": np.full((1, 1), float(restart))}
        exact, *state = runtime.call({"inputs": inputs[None], "state": state[0], **clock} if stateful else {})
        readings = map(encode, bundle.channels[1:], inputs.tolist())
        first_registers = [min(tick, INT32_MAX), 0, RESTART * restart, 0, *readings]
        engine.registers[: len(first_registers)] = first_registers
        engine.step()
        worst = max(worst, abs(output.offset + engine.registers[output.register] * output.scale - exact.item()))
    return worst


def _courses(table: CurveTable, ticks_per_s: float, warn: Warn) -> list[Course]:
    seconds = conversion(table.time.unit, "s")
    if seconds is None:
        raise BoardlifeError(f"{table.name}: its time is in {table.time.unit}, but a thermal monitor ages in seconds")
    if not table.time.unit:
        warn(f"{table.name}: {table.time.name} names no unit: taken as seconds")
    courses = []
    for curve in table.curves:
        ticks = (curve.ages * seconds[0] * ticks_per_s).round().astype(np.int64)
        rising = optimize.isotonic_regression(curve.values).x
        courses.append(Course(curve.name, ticks, rising, end_of_life(ticks, curve.values)))
    if not any(course.life for course in courses):
        raise BoardlifeError(f"{table.name}: no unit's {table.value.name} reaches 1: give the health index, 0 to 1")
    return courses


def _in_standard_room(builder: Builder, reference: Quantized, series: Series, room: float | None) -> Quantized:
    if room is None:
        return reference
    ambient = builder.channels.linear[[series.inputs.shape[1]]]
    return builder.store((reference.linear - ambient).scaled(1.0, room), reference.scale)


def _drift_and_index(
    builder: Builder, reference: Quantized, below: Quantized, limit: float
) -> tuple[Quantized, Quantized]:
    """Of one sample. The drift's scale is chosen so that the ratio comes out as the index, with no further step."""
    difference, unit = builder.channels.linear[:1] - reference.linear, limit / ONE * below.scale[0]
    bits = min(max(math.ceil(math.log2(builder.min_quick_scale(difference) / unit)), 0), 30)
    drift = builder.store(difference, unit * 2**bits)
    return drift, streams.ratio(builder, drift, below, MIN_REFERENCE_C, bits)


def _notes(found: Identified, healthy: Healthy, end: EndOfLife, limits: Limits, warn: Warn) -> dict[str, str]:
    error, series = found.errors[found.name], healthy.series
    if error > 0.2 * end.headroom or (series.loads and error > max(POOR * found.spread, 1.0)):
        warn(
            f"the reference is off by {error:.1f} °C on held-out data, where a constant is off by {found.spread:.1f}: "
            "its alarms and forecasts will be blunt; record for longer, over the whole range of load, or add inputs"
        )
    taus = ", ".join(format_age(tau) for tau in np.unique(found.reference.taus))
    room = "no ambient channel, so a warmer room will read as wear"
    if end.room is not None:
        room = f"corrected by {healthy.columns[-1].name}; the index is stated at {end.room:.1f} °C"
    notes = {
        "indicator": f"thermal drift of {healthy.columns[0].name}, averaged over {format_age(limits.window_s)}",
        "inputs": ", ".join(column.name for column in healthy.columns[1:]) or "none",
        "left out": rules.describe_left_out(healthy.left),
        "can tell": rules.can_tell(bool(series.loads), series.has_ambient),
        "reference": f"{found.name} ({taus or f'{found.reference.offset:.1f} °C'})",
        "held-out error": f"{error:.2f} °C (free-run MAE on {found.held_out})",
        "not chosen": "; ".join(f"{name}: {value:.2f}" for name, value in found.errors.items() if name != found.name),
        "end of life": f"{end.headroom:.1f} °C above the hottest reference, {end.hottest:.1f} °C",
        "max temp": f"{end.max_temp:.4g} °C ({end.source})",
        "room": room,
    }
    return {name: text for name, text in notes.items() if text}


def train_thermal(
    healthy: Healthy, limits: Limits, library: CurveTable | None, settings: Forecasting, warn: Warn
) -> Trained:
    """A monitor of the board in the healthy logs. `library` holds the indices of boards that have failed, if any."""
    series = healthy.series
    if limits.room is not None and not series.has_ambient:
        raise BoardlifeError("--room needs the real room's temperature: log it, and name it with --ambient")
    ticks_per_s = _ticks_per_second(series.period, limits.window_s)
    courses = _courses(library, ticks_per_s, warn) if library else []
    found = identify(series)
    warm_up = found.reference.warm_up(series)
    expected, settled = found.reference.run(series), series.since_restart >= warm_up
    hottest, room = find_hottest(series, expected, settled, limits)
    residuals = Residuals.of(series, expected, settled, room)
    sizes = wander_sizes(residuals, series.has_ambient, limits.window_s)
    # The index is a ratio, so a degree at the usual reference counts for more than one at the hottest.
    weight = max(hottest, MIN_REFERENCE_C) * float(np.mean(1 / np.maximum(residuals.level, MIN_REFERENCE_C)))
    end = find_end_of_life(healthy, hottest, room, sizes.reach * weight, limits, warn)
    limit = end.headroom / max(end.hottest, MIN_REFERENCE_C)

    plan, modelled = plan_alarms(healthy), _channels(healthy, ticks_per_s)
    channels = modelled + watched_channels(healthy, plan)
    model = step_model(found.reference, [channel.name for channel in modelled[1:]])
    builder = Builder(channels, [channel.expected for channel in channels], rules.FULL_SCALE, quick=True)
    graph = Graph(model, "the reference", series.inputs[0])
    reference, origin = graph.lower(builder, builder.channels[1 : len(modelled)], _REFERENCE_DEGREE, ticks_per_s)
    below = _in_standard_room(builder, reference, series, room)
    drift, relative = _drift_and_index(builder, reference, below, limit)
    alarms = AlarmWriter(builder, healthy, plan, limits.window_s, ticks_per_s)
    cleared = alarms.add_cooling(drift, reference, below, residuals)
    alarms.add_throttling()
    means = streams.window(builder, stack([relative.linear, drift.linear]), int(limits.window_s * ticks_per_s), cleared)

    spec = make_spec("s", healthy.time_column, ticks_per_s, series.period, settings)._replace(
        warm_up=math.ceil(warm_up * ticks_per_s),
        hi=means.registers[0],
        coverage=means.registers[2],
        kind=THERMAL,
        limit=limit,
    )
    outputs = (
        builder.channels.output(0, "measured", CELSIUS),
        reference.output(0, "reference", CELSIUS),
        means.output(1, "drift", CELSIUS, STATUS),
        *alarms.outputs,
    )
    notes = _notes(found, healthy, end, limits, warn)
    notes |= {
        "weather": f"a drift of up to {sizes.reach:.1f} °C",
        "cooling alarm": alarms.note,
        "throttling": plan.note,
    }
    wander = sizes.table(weight / end.headroom, end.max_temp, limits.window_s, ticks_per_s)
    bundle = assemble(builder, notes, outputs, origin, spec)._replace(wander=wander)
    trained = Trained(bundle._replace(max_error=_max_error(model, bundle, series)), model)
    return with_forecaster(trained, courses, library.name if library else "", settings, warn)
