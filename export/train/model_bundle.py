"""From any ONNX regression model to a bundle: a plain model, or with a threshold a monitor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import onnx

from edge.bundle.reader import MODEL
from edge.engines.predictor import PREDICTION
from edge.learn.seal import seal
from edge.ops.fixed_point import INT32_MAX, ONE
from export.arrays import Array
from export.datasets.designs import TimeBase
from export.lower import streams
from export.lower.assemble import assemble
from export.lower.precision import fit_model
from export.train.forecast.priors import with_prior
from export.train.settings import Forecasting, Trained, make_spec
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError


@dataclass(frozen=True)
class Watch:
    """What makes a model's output a health index."""

    threshold: float
    start: float | None
    window: float | None  # in the unit of `pace`
    pace: TimeBase
    forecasting: Forecasting


@dataclass(frozen=True)
class Target:
    """What is asked of the bundle."""

    tolerance: float = 0.001
    as_table: bool = False
    watch: Watch | None = None
    unit: str = ""  # of the output
    notes: dict[str, str] = field(default_factory=dict)


def bundle_model(model: onnx.ModelProto, name: str, columns: Sequence[Column], data: Array, target: Target) -> Trained:
    """Quantize the model over the ranges of `data`. Raises BoardlifeError if it misses the tolerance."""
    fitted = fit_model(model, name, columns, data, target.tolerance, target.as_table)
    lowered, low, high = fitted.lowered, float(fitted.outputs.min()), float(fitted.outputs.max())
    builder, watch, spec = lowered.builder, target.watch, None
    share = f"; fixed point is within {100 * lowered.error / (high - low):.2g} % of that" if high > low else ""
    notes = target.notes | {"output": f"{low:.6g} to {high:.6g} {target.unit}".rstrip() + share}
    if watch:
        farther = low if watch.threshold - low >= high - watch.threshold else high
        start = farther if watch.start is None else watch.start
        if abs(watch.threshold - start) <= 10 * lowered.error:
            raise BoardlifeError(
                f"--threshold {watch.threshold:g} is where the output starts: give the value at failure"
            )
        notes = {"indicator": f"direct: the model's output, from {start:g} to {watch.threshold:g}"} | notes
        ticks_per_unit = 10.0 ** math.ceil(math.log10(1000 / watch.pace.period))
        while watch.window and round(watch.window * ticks_per_unit) > INT32_MAX:
            ticks_per_unit /= 10
        index = builder.store(lowered.result.linear.scaled(1, -start).scaled(1 / (watch.threshold - start)), 1 / ONE)
        spec = make_spec(watch.pace.unit, watch.pace.column, ticks_per_unit, watch.pace.period, watch.forecasting)
        spec = spec._replace(hi=index.registers[0], kind=MODEL, start=start, limit=watch.threshold)
        if watch.window:
            hi, coverage = streams.window(builder, index.linear, round(watch.window * ticks_per_unit)).registers
            spec = spec._replace(hi=hi, coverage=coverage)
    outputs = [lowered.result.output(0, PREDICTION, target.unit)]
    bundle = assemble(builder, notes, outputs, lowered.origin, spec)._replace(max_error=lowered.error)
    return Trained(seal(with_prior(bundle, [], watch.forecasting) if watch else bundle), model)
