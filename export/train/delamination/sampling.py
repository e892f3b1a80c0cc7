"""Finds the thermal cycle in the runs, and samples the sensors once a cycle with the board's own operator."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from edge.bundle.reader import OPTIONAL, Bundle, Channel
from edge.engines.python import PythonEngine
from edge.health.intake import Intake
from edge.learn.rules import POSSIBLE_C, possible_range
from edge.ops.cycles import SLOPE_BITS, CycleSampler
from edge.ops.fixed_point import ONE
from edge.ops.registers import FIRST_CHANNEL, WEIGHT
from export.arrays import Array
from export.lower.builder import Builder
from export.lower.linear import Quantized, rounded
from export.train.delamination.runs import Run, Runs
from firmware_bridge.errors import BoardlifeError

DEGREE = 2.0**-12
_COUNTS = 2**16  # over a sensor's trained span: few enough that float32 holds every value exactly
_GATE, _BAND = 0.25, 0.03  # of the swing: the retreat that ends a ramp, and the width of the cold dwell
_FIRST_CYCLES, MIN_CYCLES = 3, 10
_STILL = 0.3  # of the least that a sensor moved in a cycle of training


@dataclass(frozen=True)
class Sampling:
    channels: list[Channel]  # the temperature, then the sensors
    op: CycleSampler
    cold: float
    hot: float
    cycle_s: float

    @property
    def sensors(self) -> int:
        return len(self.channels) - 1

    def add_to(self, builder: Builder) -> Quantized:
        """The sampler's results, in the sensors' units and in °C."""
        spans = np.array([np.ptp(channel.trained) for channel in self.channels[1:]])
        scale = np.r_[[1 / channel.gain for channel in self.channels[1:]], np.ones(self.sensors), DEGREE, 1, 1 / ONE]
        high = np.r_[2 * spans, np.ones(self.sensors), np.ptp(POSSIBLE_C), 1, 1]
        return builder.append(self.op, scale, 0.0, (np.r_[-2 * spans, np.zeros(self.sensors + 3)], high))


@dataclass(frozen=True)
class Cycles:
    """A run as the board sees it at the end of each cycle, and the truth there."""

    name: str
    ages: Array
    changes: Array  # cycles × sensors
    failed: Array
    swings: Array
    percent: Array


def _troughs(run: Run, gate: float) -> Array:
    known = np.flatnonzero(~np.isnan(run.readings[:, 0]))
    return np.asarray(
        known[signal.find_peaks(-run.readings[known, 0] + 1e-9 * np.arange(len(known)), prominence=gate)[0]]
    )


def _sensor_channel(name: str, unit: str, values: Array) -> Channel:
    if np.isnan(values).all() or np.nanmin(values) == np.nanmax(values):
        raise BoardlifeError(f"the sensor {name} is constant or empty in every run: name the others with --stress")
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    span, possible = high - low, possible_range(low, high, signed=True)
    expected, clamp = ((low - share * span, high + share * span) for share in (0.1, 1))
    gain = 2.0 ** math.floor(math.log2(_COUNTS / span))
    return Channel(name, unit, (low + high) / 2, gain, (low, high), expected, clamp, possible, OPTIONAL)


def _over_runs(rows: list[Array], pick: Callable[[Array], float]) -> Array:
    """Of each sensor, over the runs in which it worked."""
    columns = [column[np.isfinite(column)] for column in np.ma.vstack(rows).filled(np.nan).T]
    return np.array([pick(column) if len(column) else 0.0 for column in columns])


def plan_sampling(data: Runs) -> Sampling:
    """The channels and the cycle sampler for these runs. Raises BoardlifeError if one shows too few cycles."""
    readings = np.vstack([run.readings for run in data.runs])
    temp = readings[:, 0]
    cold, hot = np.nanquantile(temp, [0.02, 0.98]).tolist()
    troughs = [_troughs(run, _GATE * (hot - cold)) for run in data.runs]
    for run, found in zip(data.runs, troughs):
        if len(found) < MIN_CYCLES or hot - cold < 10:
            raise BoardlifeError(
                f"{run.name}: {data.columns[0].name} shows no {MIN_CYCLES} thermal cycles of 10 °C or more: "
                "check --temp, and log several readings a cycle"
            )
    trained = float(np.nanmin(temp)), float(np.nanmax(temp))
    expected = max(trained[0] - 10, POSSIBLE_C[0]), min(trained[1] + 10, POSSIBLE_C[1])
    channels = [
        Channel(
            data.columns[0].name, data.columns[0].unit, 0.0, 1 / DEGREE, trained, expected, POSSIBLE_C, POSSIBLE_C, 0
        )
    ]
    channels += [_sensor_channel(c.name, c.unit, values) for c, values in zip(data.columns[1:], readings.T[1:])]
    gains = np.array([channel.gain for channel in channels[1:]])

    # Each sensor's response to temperature in a run's first cycles corrects a dwell that is a little off.
    slopes, moves = [], []
    for run, found in zip(data.runs, troughs):
        first = np.ma.masked_invalid(run.readings[found[0] : found[_FIRST_CYCLES]])
        first = first - first.mean(axis=0)
        slopes.append((first[:, 1:] * first[:, :1]).mean(axis=0) / (first[:, 0] ** 2).mean())
        ranges = (np.fmax.reduceat(run.readings[:, 1:], found) - np.fmin.reduceat(run.readings[:, 1:], found))[:-1]
        moves.append(np.ma.masked_less_equal(np.nan_to_num(ranges), 0).min(axis=0))
    slope, min_move = _over_runs(slopes, np.median), _over_runs(moves, np.min)
    gate, band, reference = rounded(np.array([_GATE * (hot - cold), _BAND * (hot - cold), cold]) / DEGREE)
    op = CycleSampler(
        list(range(FIRST_CHANNEL, FIRST_CHANNEL + len(channels))),
        results=2 * len(gains) + 3,
        gate=gate,
        band=band,
        reference=reference,
        baseline_cycles=_FIRST_CYCLES,
        slopes=rounded(slope * gains * DEGREE * 2**SLOPE_BITS),
        min_ranges=rounded(np.maximum(_STILL * min_move * gains, 1)),
    )
    periods = np.concatenate([np.diff(run.ages[found]) for run, found in zip(data.runs, troughs)])
    return Sampling(channels, op, cold, hot, float(np.median(periods)))


def sample_run(run: Run, sampling: Sampling) -> Cycles:
    """Put a run through the cycle sampler."""
    first, count = FIRST_CHANNEL + len(sampling.channels), sampling.sensors
    engine = PythonEngine(Bundle({}, tuple(sampling.channels), (sampling.op,), first + sampling.op.results, (), 0.0))
    intake, rows, ends = Intake(sampling.channels, engine.registers), [], []
    for i, readings in enumerate(run.readings.tolist()):
        engine.registers[WEIGHT] = int(intake.take(readings, i) == 0)
        engine.step()
        if engine.registers[-2]:
            rows.append(engine.registers[first:])
            ends.append(i)
    table = np.reshape(rows, (len(rows), sampling.op.results))
    changes = table[:, :count] / [channel.gain for channel in sampling.channels[1:]]
    return Cycles(
        run.name, run.ages[ends], changes, table[:, count : 2 * count], table[:, -3] * DEGREE, run.percent[ends]
    )
