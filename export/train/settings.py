"""What every monitor is trained with, and what training returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from scipy import special

from edge.bundle.reader import Bundle, MonitorSpec
from edge.ops.fixed_point import MAX_TICKS, ONE
from export.life.saved import SavedFit
from firmware_bridge.sources.pauses import SHORTEST_HOLE_S
from firmware_bridge.units import SECONDS

if TYPE_CHECKING:
    import onnx


@dataclass(frozen=True)
class Forecasting:
    """How a monitor is to forecast: at which steps of its index, by which method and with what prior."""

    step: float = 0.1
    level: float = 0.9  # of the intervals
    quantile: float = 0.5
    mttf: float | None = None  # in the bundle's unit
    prior: SavedFit | None = None
    max_bytes: int = 16_384
    method: str = "auto"
    repairable: bool = True  # whether a fall of the index is a repair, which begins a new life
    guarded: bool = False  # whether similarity's quantile, below the median, must hold as a share of late forecasts


@dataclass(frozen=True)
class Trained:
    """A bundle, and the ONNX models to be written beside it."""

    bundle: Bundle
    model: onnx.ModelProto | None  # None where nothing was fitted
    trend: onnx.ModelProto | None = None


def make_spec(unit: str, column: str, ticks_per_unit: float, period: float, settings: Forecasting) -> MonitorSpec:
    """The timing of a monitor with no warm-up, and with its registers still to be named."""
    hole = round(SHORTEST_HOLE_S / SECONDS.get(unit, 1.0) * ticks_per_unit)
    ticks = min(max(round(period * ticks_per_unit), 1), 2**31 - 1)
    z = round(float(special.ndtri((1 + settings.level) / 2)), 9)
    step = round(settings.step * ONE)
    return MonitorSpec(unit, column, ticks_per_unit, ticks, min(hole, MAX_TICKS), 0, step, 0, 0, settings.level, z)
