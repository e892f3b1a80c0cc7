"""Simulated thermal-cycling tests of solder joints, by the laws of a wear model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from export.arrays import Array
from export.wear.laws import Cycle
from export.wear.model import Mechanism

COLUMNS = ("dwell (min)", "ramp_rate", "swing", "hot", "life (cycles)")
_GRID = ((5, 10, 15, 30, 60), (2, 5, 11, 20), (60, 100, 125, 165), (85, 100, 125))


def choose_tests(count: int | None, seed: int) -> Array:
    """Rows of the first four COLUMNS: a full grid, or `count` drawn evenly from its ranges."""
    grid = np.array(list(itertools.product(*_GRID)), float)
    if not count:
        return grid
    return np.random.default_rng(seed).uniform(grid.min(axis=0), grid.max(axis=0), (count, len(_GRID))).round(2)


def cycles_to_failure(tests: Array, mechanisms: Sequence[Mechanism]) -> list[float]:
    """Each test's life, with the mechanisms' damage summed by Miner's rule."""
    cycles = (Cycle(hot - swing, hot, 60 * dwell, 60 * swing / rate) for dwell, rate, swing, hot in tests.tolist())
    return [1 / sum(math.exp(mechanism.per_cycle(cycle)) for mechanism in mechanisms) for cycle in cycles]
