"""The forecast of a monitor whose model estimates remaining life itself."""

from __future__ import annotations

from bisect import bisect_right

from edge.bundle.reader import FAULT, MonitorSpec
from edge.bundle.tables import FACTOR_ONE, RulTable
from edge.errors import require
from edge.forecast.forecaster import CAUSES, OFF_TREND, RulEstimate, units_needed
from edge.forecast.history import NO_MISMATCH, Rul
from edge.forecast.trigger import END, REPAIRED
from edge.health.indicator import Indicator
from edge.ops.fixed_point import ONE, Ints, divide
from edge.state.layout import State

END_SAMPLES = 3  # in a row at the limit, so that one stray sample ends no life
_ASSUMED_FACTOR = 2  # either way, where there were no units to measure an interval on


def _at(knots: Ints, row: Ints, estimate: int) -> int:
    """Linear between the knots, and parallel to the estimate beyond them."""
    right = bisect_right(knots, estimate)
    if not 0 < right < len(knots):
        end = -1 if right else 0
        return row[end] + estimate - knots[end]
    left = right - 1
    return row[left] + divide((row[right] - row[left]) * (estimate - knots[left]), knots[right] - knots[left])


def life_at(table: RulTable, estimate: int) -> Rul:
    """The true remaining life where the model estimates this one. Both are ticks."""
    estimate, knots = max(estimate, 0), table.estimates
    if not knots:
        return Rul(estimate // _ASSUMED_FACTOR, estimate, estimate * _ASSUMED_FACTOR)
    middle = max(_at(knots, table.middle, estimate), 0) if table.middle else estimate
    return Rul(
        min(max(_at(knots, table.low, estimate), 0), middle), middle, max(_at(knots, table.high, estimate), middle)
    )


def _widened(life: Rul, factor: int) -> Rul:
    below, above = ((side * factor) // FACTOR_ONE for side in (life.middle - life.low, life.high - life.middle))
    return Rul(max(life.middle - below, 0), life.middle, life.middle + above)


class ModelForecaster:
    """Reads the model's estimate at each call. The trigger only decides when it is announced."""

    mismatch = NO_MISMATCH

    def __init__(self, table: RulTable, spec: MonitorSpec, indicator: Indicator) -> None:
        self._table, self._indicator = table, indicator
        self._calibrated = bool(table.estimates) and table.units >= units_needed(spec.level)
        self._at_limit = 0  # samples in a row
        self._ended = 0  # the age at which the end of life was confirmed; 0 for not yet

    def on_trigger(self, triggered: int, age: int, hi: int) -> str:
        """Act on the trigger's reason. Returns the cause of a new forecast, or "" for none."""
        trigger = self._indicator.trigger
        self._at_limit = self._at_limit + 1 if triggered == END else 0
        trigger.due = 0
        if triggered == REPAIRED:  # the model has changed its mind, which is no repair
            self._ended = 0
            return OFF_TREND
        if triggered != END:
            return CAUSES[triggered]
        if self._at_limit < END_SAMPLES:
            trigger.level, trigger.due = 0, age + 1  # so that the next sample triggers, whatever its index
            return ""
        self._at_limit, self._ended = 0, age
        return CAUSES[END]

    def estimate(self, age: int) -> RulEstimate:
        """The remaining life by the last usable sample, with a wider interval while a sensor has failed."""
        table, indicator = self._table, self._indicator
        if not indicator.has_index or indicator.provisional:
            why = "the model's window is still filling" if indicator.has_index else "no usable sample yet"
            return RulEstimate(None, None, "none", why)
        if self._ended and indicator.hi == ONE:
            return RulEstimate(Rul(0, 0, 0), self._ended, "observed")
        offset, multiplier, shift = table.scaling
        life = life_at(table, offset + divide(indicator.registers[table.register] * multiplier, 1 << shift))
        degraded = indicator.is_silent or bool(indicator.raised(FAULT))
        if degraded:
            life = _widened(life, table.widening)
        if indicator.is_silent:
            unseen = age - indicator.save()["indicator"]["used_at"]
            life = Rul(*(max(end - unseen, 0) for end in life))
        return RulEstimate(life, age + life.middle, "model", calibrated=self._calibrated and not degraded)

    def lived(self, age: int) -> int:
        """The ticks since new."""
        return age

    def save(self) -> State:
        return {"model": {"at_limit": self._at_limit, "ended": self._ended}}

    def restore(self, state: State) -> None:
        self._at_limit, self._ended = state["model"]["at_limit"], state["model"]["ended"]
        require(0 <= self._at_limit < END_SAMPLES and self._ended >= 0, "the model's end of life")
