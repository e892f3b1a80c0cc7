"""A function of one value as a table, with as few points as its accuracy allows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.ops.tables import CELL_BITS
from export.arrays import Array
from export.lower import batch
from export.lower.linear import rounded
from firmware_bridge.errors import BoardlifeError

Function = Callable[[Array], Array]
ACCURACY_BITS = (27, 23, 20, 17, 15, 13, 11, 9, 7)
_MAX_POINTS = 8192
_PIECE_RATIO, _MAX_CUTS = 16, 4  # the narrowest piece then has a count of its argument for each point


@dataclass(frozen=True)
class Curve:
    """Evenly spaced values from `low` to `high`: function = offset + value × scale."""

    low: float
    high: float
    values: list[int]
    scale: float
    offset: float

    @property
    def step(self) -> float:
        return (self.high - self.low) / (len(self.values) - 1)

    @property
    def extremes(self) -> tuple[float, float]:
        return self.offset + min(self.values) * self.scale, self.offset + max(self.values) * self.scale


def quantize(values: Array, bits: int) -> tuple[list[int], float, float]:
    """Values as signed integers of this many bits beside the sign, with their scale and offset."""
    offset, scale = (values.min() + values.max()) / 2, np.ptp(values) / (2 ** (bits + 1) - 2) or 1.0
    return rounded((values - offset) / scale), float(scale), float(offset)


def _sample(function: Function, low: float, high: float, count: int = 4097) -> tuple[Array, Array]:
    x = np.linspace(low, high, count)
    with np.errstate(all="ignore"):
        return x, np.asarray(function(x), float)


def domain(function: Function, bounds: tuple[float, float], seen: Array) -> tuple[float, float]:
    """The argument's bounds; but nearer to what was seen, where the function blows up or fails within them."""
    (low, high), (first, last) = bounds, np.clip([seen.min(), seen.max()], *bounds)
    usual = np.ptp(_sample(function, first, last)[1])
    if not np.isfinite(usual):
        raise BoardlifeError("a function in the model is infinite or undefined within the inputs' range: try --table")

    def farthest(start: float, end: float) -> float:
        y = _sample(function, start, end)[1]
        while not (np.isfinite(y).all() and np.ptp(y) <= 8 * usual) and abs(end - start) > 1e-9 * (last - first):
            end = (start + end) / 2
            y = _sample(function, start, end)[1]
        return end if np.isfinite(y).all() else start

    low, high = farthest(first, low), farthest(last, high)
    return low, max(high, low + 1e-9 * (abs(low) or 1))


def pieces(function: Function, low: float, high: float) -> list[tuple[float, float]]:
    """The domain in ranges that an even table can follow: ever narrower towards a steep end, as a logarithm has."""
    allowed, cuts = np.ptp(_sample(function, low, high)[1]) * 2.0**-13, {low, high}
    for end, other in ((low, high), (high, low)):
        for _ in range(_MAX_CUTS):
            y = _sample(function, end, other)[1]
            roughness = abs(np.diff(y[::4], 4)) / 24  # about the error of a cubic table of 1,024 points
            if roughness[0] <= allowed or roughness[len(roughness) // _PIECE_RATIO :].max() > allowed:
                break
            other = end + (other - end) / _PIECE_RATIO
            cuts.add(other)
    ends = sorted(cuts)
    return list(zip(ends, ends[1:]))


def fit_curve(function: Function, low: float, high: float, accuracy: int) -> Curve:
    """Within 2^−accuracy of the function's range. Ends where it is flat are left to the table's clamping."""
    allowed = np.ptp(_sample(function, low, high)[1]) * 2.0**-accuracy
    for _ in range(3):
        x, y = _sample(function, low, high)
        moving = [np.flatnonzero(abs(y - end) > allowed / 2) for end in (y[0], y[-1])]
        if len(moving[0]) and len(moving[1]) and moving[0][0] - 1 < moving[1][-1] + 1:
            low, high = x[moving[0][0] - 1], x[moving[1][-1] + 1]
    bits, count = next((bits for bits in (7, 15) if accuracy <= bits), accuracy + 2), 4
    while True:
        values, scale, offset = quantize(_sample(function, low, high, count)[1], bits)
        exact = _sample(function, low, high, 4 * count - 3)[1]
        found = batch.interpolate(np.arange(len(exact))[:, None], np.array(values), np.array([count]), np.array([2]))
        if abs(found * scale + offset - exact).max() <= allowed or count == _MAX_POINTS:
            return Curve(float(low), float(high), values, scale, offset)
        count = min(count + 1 + count // 6, _MAX_POINTS)


def fraction_bits(cells: float) -> int:
    """The bits below a cell for a position that may reach this many cells."""
    return int(np.clip(30 - np.ceil(np.log2(cells + 1)), 0, CELL_BITS))
