"""A bundle's table of residual life by age."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from edge.bundle.tables import Prior
from edge.ops.fixed_point import MAX_TICKS
from firmware_bridge.errors import BoardlifeError

SURVIVALS = (1, 0.9999, 0.999, 0.99, 0.97, 0.93, 0.85, 0.75, 0.6, 0.45, 0.3, 0.2, 0.1, 0.04, 0.01, 0.001)


def table(life_at: Callable[[float], float], middles: Iterable[float], level: float) -> Prior:
    """`life_at` is the age that a given share of units outlives, and `middles` the forecast at each of SURVIVALS."""
    rows: dict[int, list[int]] = {}
    for survival, middle in zip(SURVIVALS, middles):
        age = life_at(survival)
        low, high = (life_at(survival * share) - age for share in ((1 + level) / 2, (1 - level) / 2))
        row = [round(min(max(x, 0), MAX_TICKS // 2)) for x in (age, min(low, middle), middle, max(high, middle))]
        rows.setdefault(row[0], row)
    return Prior(*map(list, zip(*sorted(rows.values()))))


def from_mttf(mttf_ticks: float, level: float) -> Prior:
    """The mean residual life of a Weibull, which at age 0 is the MTTF. Raises BoardlifeError if that is absurd.

    An MTTF says nothing of scatter, so the shape is taken to be 2: a hazard that rises in step with age.
    """
    if not 100 <= mttf_ticks <= 2**56:
        raise BoardlifeError("--mttf is out of all proportion to the sampling period: check its unit")
    scale = mttf_ticks / math.gamma(1.5)
    means = (mttf_ticks * math.erfc(math.sqrt(-math.log(survival))) / survival for survival in SURVIVALS)
    return table(lambda survival: scale * math.sqrt(-math.log(survival)), means, level)
