"""Lowers the sensor monitor: the regimes, the sensor screen, the features and the network."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np
import onnx

from edge.bundle.reader import FAULT, OPTIONAL, Bundle, Channel, MonitorSpec
from edge.ops.affine import Affine
from edge.ops.cycles import Total
from edge.ops.fixed_point import INT32_MAX, ONE
from edge.ops.functions import Maximum, Ratio
from edge.ops.registers import DT
from edge.ops.sensors import GAIN_BITS, SUBSTITUTE_BITS, SensorScreen
from export.arrays import Array
from export.datasets.units import Unit, UnitTable
from export.lower import streams
from export.lower.assemble import assemble
from export.lower.builder import Builder
from export.lower.graph import Graph
from export.lower.linear import Linear, Quantized, constants, rounded, stack
from export.lower.precision import FULL_SCALE, Lowered, narrow
from export.lower.trial import Trial
from export.train.sensors.features import Features
from export.train.sensors.networks import Network
from export.train.sensors.regimes import Regimes
from firmware_bridge.columns import Column

_COUNTS = 2**22  # over a channel's trained span
_SCORE, _INDEX, _SHARE = 2.0**-12, 2.0**-14, 2.0**-12  # the scales of these registers
_EXPECTED, _POSSIBLE = 0.5, 3.0  # spans beyond the trained range
_MIN_REPEATS, _REPEAT_MARGIN = 4, 2  # a stuck sensor repeats this much more than any did in training
_TOLERANCE = 0.002  # of the horizon
_TRIAL_ROWS = 600


def _channel(column: Column, values: Array, hold: int) -> Channel:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    expected, possible = ((low - spans * (high - low), high + spans * (high - low)) for spans in (_EXPECTED, _POSSIBLE))
    return Channel(
        column.name,
        column.unit,
        (low + high) / 2,
        _COUNTS / (high - low),
        (low, high),
        expected,
        possible,
        possible,
        hold,
    )


def _channels(table: UnitTable) -> list[Channel]:
    """A sample counts without a sensor, but not without a condition."""
    readings, conditions = np.vstack([u.readings for u in table.units]), np.vstack([u.conditions for u in table.units])
    sensors = [_channel(column, values, OPTIONAL) for column, values in zip(table.sensors, readings.T)]
    return sensors + [_channel(column, values, 0) for column, values in zip(table.conditions, conditions.T)]


def _longest_repeat(units: Sequence[Unit], sensor: int) -> int:
    """In rows. A unit whose sensor never moved had it stuck, and does not count."""
    series = (unit.readings[~np.isnan(unit.readings[:, sensor]), sensor] for unit in units)
    runs = [np.diff(np.flatnonzero(np.r_[1, np.diff(own), 1])).max() for own in series if len(own) and np.ptp(own)]
    return int(max(runs, default=0))


def _add_basis(builder: Builder, regimes: Regimes, conditions: Linear) -> Linear:
    """As `Regimes.basis`."""
    centres, parts = regimes.centres, [constants([1.0])]
    scaled = conditions.scaled(1 / regimes.reach, -regimes.middle / regimes.reach) if len(conditions) else conditions
    if len(centres) > 1:  # the regime is the one whose nearness is within a count of the greatest
        nearness = builder.store(scaled.transform(2 * centres, -(centres**2).sum(axis=1)), 1 / _COUNTS)
        low, high = builder.bounds(nearness.linear)
        best = builder.append(
            Maximum(nearness.registers), 1 / _COUNTS, 0.0, (low.max(keepdims=True), high.max(keepdims=True))
        )
        pairs = [register for own in nearness.registers for register in (own, *best.registers)]
        op = Affine(pairs, len(centres), weights=[1, -1], biases=[1], shifts=[0], width=2, rectify=1)
        parts = [builder.append(op, 1.0, 0.0, (np.zeros(len(centres)), np.ones(len(centres)))).linear]
    terms: dict[tuple[int, ...], Quantized] = {}
    for term in regimes.terms:
        if len(term) == 1:
            terms[term] = builder.store(scaled[list(term)], 1 / _COUNTS)
        else:
            left, right = terms[term[:-1]], terms[term[-1:]]
            product = builder.multiply(np.array(left.registers), np.array(right.registers))
            terms[term] = Quantized(product.registers, product.scale * left.scale * right.scale, product.offset)
    return stack(parts + [own.linear for own in terms.values()])


def _add_screen(builder: Builder, table: UnitTable, features: Features, one: Quantized, period: int) -> Quantized:
    """Each sensor's score, and then whether each has failed."""
    count, regimes = len(table.sensors), features.regimes
    readings, basis = builder.channels[:count], _add_basis(builder, regimes, builder.channels[count:].linear)
    members = basis if len(regimes.centres) > 1 else one.linear
    basis = basis if table.conditions else members  # a sum needs a register to read
    levels = regimes.healthy.copy()
    levels[: len(members)] -= readings.offset  # here and not in the bias, or a large reading overflows its weight
    healthy = builder.store(basis.transform(levels.T), readings.scale)
    gains = builder.store(members.transform((readings.scale / regimes.spreads / _SCORE).T), 2.0**-GAIN_BITS)
    scores = np.vstack([regimes.standardise(unit.readings, unit.conditions) for unit in table.units])
    low, high = np.minimum(np.nanmin(scores, axis=0), 0), np.maximum(np.nanmax(scores, axis=0), 0)
    low, high = low - (high - low), high + (high - low)
    repeats = np.array([_REPEAT_MARGIN * _longest_repeat(table.units, i) + _MIN_REPEATS for i in range(count)])
    op = SensorScreen(
        readings.registers + healthy.registers + gains.registers,
        2 * count,
        lows=rounded(low / _SCORE),
        highs=rounded(high / _SCORE),
        max_held=rounded(np.minimum(repeats * float(period), INT32_MAX)),
        substitutes=rounded(features.substitutes * 2**SUBSTITUTE_BITS),
        period=period,
    )
    bounds = np.append(low, np.zeros(count)), np.append(high, np.ones(count))
    return builder.append(op, np.repeat([_SCORE, 1.0], count), 0.0, bounds)


def _add_features(builder: Builder, features: Features, scores: Linear, one: Quantized, spec: MonitorSpec) -> Quantized:
    """As `Features.of`."""
    indices, per_tick = builder.store(scores.transform(features.projection.T), _INDEX), 1 / spec.ticks_per_unit
    clock = Total([DT, *one.registers], shifts=[0])
    watched = builder.append(clock, per_tick, 0.0, (np.zeros(1), np.full(1, INT32_MAX * per_tick)))
    fading = builder.store(
        watched.linear.transform([[-1 / features.start], [-1 / features.longest]], 1.0), _SHARE, rectify=True
    )
    (low, high), weight = builder.bounds(indices.linear), fading.registers[0]
    bits = min(math.ceil(math.log2(1 + features.start * spec.ticks_per_unit / spec.period)) + 3, 30)
    pairs = [register for own in indices.registers + one.registers for register in (own, weight)]
    total = Total(pairs, len(low) + 1, shifts=[bits] * len(low) + [0])
    *sums, weights = builder.append(
        total, 1.0, 0.0, (np.full(len(low) + 1, -INT32_MAX), np.full(len(low) + 1, INT32_MAX))
    ).registers
    starts = [
        builder.append(Ratio([own, weights], fraction_bits=bits, min_denominator=1), _INDEX, 0.0, (low[[i]], high[[i]]))
        for i, own in enumerate(sums)
    ]
    changes = builder.store(indices.linear - stack([start.linear for start in starts]), _INDEX).linear
    rates = np.repeat(per_tick / features.time_constants, len(changes))
    means = streams.filter_bank(builder, stack([changes] * len(features.time_constants)), rates, np.zeros(len(rates)))
    parts = [means, *starts, fading[1:]]
    scale = np.concatenate([part.scale for part in parts])
    return Quantized([register for part in parts for register in part.registers], scale, np.zeros(len(scale)))


def lower_monitor(
    table: UnitTable, features: Features, network: Network, model: onnx.ModelProto, spec: MonitorSpec
) -> Bundle:
    """The monitor, still without its intervals. Its first output is the estimate of the remaining life."""
    channels, count = _channels(table), len(table.sensors)
    before = Builder(channels, [channel.clamp for channel in channels], FULL_SCALE)
    unity = Affine([DT], weights=[0], biases=[1], shifts=[0], width=1, rectify=0)
    one = before.append(unity, 1.0, 0.0, (np.ones(1), np.ones(1)))
    screened = _add_screen(before, table, features, one, spec.period)
    inputs = _add_features(before, features, screened[:count].linear, one, spec)
    before.samples = np.zeros((_TRIAL_ROWS, before.registers), np.int32)
    rows, random = np.vstack([features.of(unit) for unit in table.units]), np.random.default_rng(0)
    drawn = (rows[random.integers(len(rows), size=(2, _TRIAL_ROWS))] / inputs.scale).round() * inputs.scale
    trials = [Trial(own, network.unlimited(own), np.ones(_TRIAL_ROWS, bool)) for own in drawn]
    graph = Graph(model, "the network", rows[0])

    def lower(levels: dict[int, int], trial: Trial = trials[0]) -> Lowered:
        builder = copy.deepcopy(before)
        builder.begin_model(inputs, trial.readings, levels)
        result, origin = graph.lower(builder, inputs, network.horizon / ONE)
        return Lowered(builder, result, origin, trial.error(builder, result))

    lowered = lower(narrow(lower, _TOLERANCE * network.horizon), trials[1])
    builder, horizon = lowered.builder, network.horizon
    index = builder.store(lowered.result.linear.scaled(-1 / horizon, 1.0), 1 / ONE, rectify=True)
    estimate = builder.store(index.linear.scaled(-horizon, horizon), horizon / ONE, rectify=True)
    outputs = [estimate.output(0, "estimate", spec.unit)]
    outputs += [screened.output(count + i, sensor.name, "", FAULT) for i, sensor in enumerate(table.sensors)]
    spec = spec._replace(hi=index.registers[0])
    return assemble(builder, {}, outputs, lowered.origin, spec)._replace(max_error=lowered.error)
