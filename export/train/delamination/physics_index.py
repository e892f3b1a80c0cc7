"""The physics index: the nominal package's delamination, as a table over cycles weighted by their swing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.ops.cycles import Total
from edge.ops.functions import Product
from edge.ops.tables import Table
from export.arrays import Array
from export.lower import batch, streams
from export.lower.builder import Builder
from export.lower.linear import Linear, Quantized, rounded, stack
from export.simulate.qfn.package import Package
from export.simulate.qfn.runs import nominal_course
from export.train.delamination.sampling import Cycles

INDEX_UNIT = 2.0**-14
_POINTS, _CELL_BITS = 49, 16
_WIDEST_SWING, _PACE_BITS = 270.0, 16
_MEMORY = 0.02  # of the table's length


@dataclass(frozen=True)
class PhysicsIndex:
    swing: float  # of a cycle that weighs 1
    exponent: float
    span: float  # the weighted cycles at the table's end
    values: Array  # the index, at evenly spaced cycles
    stretch: float  # the runs' median life over the nominal model's
    memory_s: float  # of the pace

    @property
    def _grid(self) -> Array:
        return np.linspace(0, self.span, _POINTS)

    @property
    def _inverse(self) -> Array:
        """The cycles at evenly spaced values of the index."""
        rising = self.values + 1e-9 * np.arange(_POINTS)
        return np.asarray(np.interp(np.linspace(0, self.values[-1], _POINTS), rising, self._grid))

    def counts(self, run: Cycles) -> Array:
        """The weighted cycles at the end of each cycle of a run."""
        return weighted_cycles(run, self.swing, self.exponent)

    def at(self, counts: Array) -> Array:
        """The index after so many weighted cycles."""
        return _look_up(self.values, counts / self.span, INDEX_UNIT)

    def paced(self, ages: Array, counts: Array, data_index: Array) -> Array:
        """The physics index, run at the pace that this package has lately kept by its data index.

        The nominal package alone is off by all the scatter of life. Paced, it adds what the sensors lack: the
        shape of the course, which smooths their index without making it late.
        """
        pairs = np.column_stack([_look_up(self._inverse, data_index / self.values[-1], self.span / 2**20), counts])
        means = np.zeros_like(pairs)
        for i, decay in enumerate(np.exp(-np.diff(ages) / self.memory_s).tolist()):
            means[i + 1] = pairs[i] + (means[i] - pairs[i]) * decay
        return self.at(counts * means[:, 0] / np.maximum(means[:, 1], 1))

    def add_count(self, builder: Builder, swing: Linear, ended: int) -> Linear:
        """The weighted cycles so far. `ended` is the register that is 1 when a cycle ends."""
        weights = (np.linspace(0, _WIDEST_SWING, _POINTS) / self.swing) ** self.exponent
        unit = max(2.0**-16, weights[-1] / 2**29)
        weight = _add_table(builder, weights, swing.scaled(1 / _WIDEST_SWING), unit)
        shift = max(0, int(np.ceil(np.log2(self.span / unit))) - 20)
        op = Total([weight.registers[0], ended], shifts=[shift])
        return builder.append(op, unit * 2**shift, 0.0, (np.zeros(1), np.array([100 * self.span]))).linear

    def add_index(self, builder: Builder, count: Linear) -> Quantized:
        """Add `at` to a program."""
        return _add_table(builder, self.values, count.scaled(1 / self.span), INDEX_UNIT)

    def add_paced(self, builder: Builder, count: Linear, data_index: Linear, ticks_per_s: float) -> Quantized:
        """Add `paced` to a program."""
        unit = self.span / 2**20
        nominal = _add_table(builder, self._inverse, data_index.scaled(1 / self.values[-1]), unit)
        both = builder.store(stack([nominal.linear, count]), unit)
        means = streams.filter_bank(builder, both.linear, np.full(2, 1 / (self.memory_s * ticks_per_s)), np.zeros(2))
        pace = streams.ratio(builder, means[:1], means[1:], 1.0, _PACE_BITS)
        op = Product([both.registers[1], pace.registers[0]], shifts=[_PACE_BITS])
        return self.add_index(builder, builder.append(op, unit, 0.0, builder.bounds(count)).linear)


def _look_up(values: Array, shares: Array, unit: float) -> Array:
    """As the board does, at shares of the table's length."""
    positions = np.array(rounded(shares * (_POINTS - 1) * 2**_CELL_BITS))[:, None]
    table = np.array(rounded(values / unit)), np.array([_POINTS]), np.array([_CELL_BITS])
    return np.asarray(batch.interpolate(positions, *table) * unit)


def _add_table(builder: Builder, values: Array, share: Linear, unit: float) -> Quantized:
    position = builder.store(share, 1 / (_POINTS - 1) / 2**_CELL_BITS)
    op = Table(position.registers, values=rounded(values / unit), sizes=[_POINTS], cell_bits=[_CELL_BITS])
    return builder.append(op, unit, 0.0, (values[:1], values[-1:]))


def weighted_cycles(run: Cycles, swing: float, exponent: float) -> Array:
    """The running count of cycles, each weighted by its swing as Coffin-Manson has it."""
    return np.asarray(np.cumsum((run.swings / swing) ** exponent))


def fit_physics(package: Package, runs: Sequence[Cycles], threshold: float) -> PhysicsIndex:
    """The course is the finite-element model's. Its one fitted constant stretches that to the runs' median life."""
    cycles, percent = nominal_course(package)
    swing, exponent = float(np.median(np.concatenate([run.swings for run in runs]))), package.interface.fatigue_exponent
    level = min(threshold, percent[-1])
    reached = [(run, np.nan_to_num(run.percent) >= level) for run in runs]
    lives = [weighted_cycles(run, swing, exponent)[past.argmax()] for run, past in reached if past.any()]
    stretch = float(np.median(lives) / np.interp(level, percent, cycles)) if lives else 1.0
    values = np.interp(np.linspace(0, cycles[-1], _POINTS), cycles, percent) / threshold
    span, cycle_s = stretch * float(cycles[-1]), float(np.median(np.concatenate([np.diff(run.ages) for run in runs])))
    return PhysicsIndex(swing, exponent, span, values, stretch, max(_MEMORY * span, 2) * cycle_s)
