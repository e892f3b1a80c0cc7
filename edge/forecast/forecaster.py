"""The standing forecast: made when the trigger asks, and counted down in between."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from edge.bundle.reader import Bundle, MonitorSpec
from edge.bundle.tables import BANDS
from edge.errors import require
from edge.forecast import prior
from edge.forecast.history import ALIKE, SHAPE, Forecast, Point, Rul
from edge.forecast.tracker import Tracker
from edge.forecast.trigger import DUE, END, QUIET, REPAIRED, STEP, Trigger
from edge.ops.fixed_point import ONE, divide
from edge.state.layout import State

OVERDUE, OFF_TREND = "overdue", "off trend"
CAUSES = {QUIET: "", STEP: "step", DUE: "", REPAIRED: "repaired", END: "end"}
Similar = Callable[[], "Forecast | None"]
_METHODS = ("none", "similarity", "trend", "observed", "blend")  # saved by position
_LOOKS = 128  # at the trend's error, in the time lived


class RulEstimate(NamedTuple):
    life: Rul | None  # from now
    eol: int | None
    method: str
    reason: str = ""  # why there is no life
    calibrated: bool = False


def forecast_method(bundle: Bundle) -> str:
    return "blend" if bundle.blend else "similarity" if bundle.library else "trend"


def units_needed(level: float) -> int:
    """Of n units, the furthest out leaves one in n + 1 beyond it."""
    return max(3, int(level / (1 - level) + 0.999))


def from_evidence(bundle: Bundle, points: list[Point], since: int, z: float) -> Forecast | None:
    """A forecaster is imported only for a bundle that has it."""
    if bundle.blend:
        from edge.forecast import blend

        return blend.forecast(bundle, points, since, z)
    if bundle.library and bundle.calibration:
        from edge.forecast import similarity

        return similarity.forecast(bundle.library, bundle.calibration, points, since)
    from edge.forecast import trend

    made = trend.forecast(bundle.network, points, z)
    if not made or not bundle.calibration:
        return made
    from edge.forecast.similarity import with_interval

    left, band = made.life.middle, divide(points[-1][1] * (BANDS - 1), ONE)
    return made._replace(life=with_interval(left, left, bundle.calibration, band, ALIKE))


class Forecaster:
    def __init__(self, bundle: Bundle, spec: MonitorSpec, trigger: Trigger, similar: Similar | None = None) -> None:
        """`similar` forecasts by similarity in place of Python, where the core or a firmware can."""
        self._bundle, self._z = bundle, spec.z
        self._calibrated = bool(bundle.calibration and bundle.calibration.units >= units_needed(spec.level))
        self.trigger, self.tracker, self._similar = trigger, Tracker(), similar
        self._method, self._made, self._life = "none", 0, Rul(0, 0, 0)
        self._overdue = 0  # the age at which the forecast is; 0 for never
        self.unlike = ALIKE

    def answer(self, said: int, age: int, hi: int) -> str:
        """Act on what the trigger said, and return the cause of a new forecast, if one was made."""
        off = said != REPAIRED and self.tracker.is_off(age, hi)
        cause = CAUSES[said] or (OVERDUE if age >= self._overdue else OFF_TREND * off)
        had_none = self._method == "none"
        if cause:
            self._renew(said, age, hi)
        if said == REPAIRED and had_none and self._bundle.wander:  # it never rose beyond the weather
            cause = ""
        look = age + max((age - self.trigger.since) // _LOOKS, 1)
        self.trigger.due = min(look, self._overdue) if self._method == "trend" else self._overdue
        return "" if cause == OVERDUE and had_none and self._method == "none" else cause

    def _evidence(self, age: int, hi: int) -> Forecast | None:
        if self._bundle.wander and hi < self._bundle.wander.reach:
            return None
        if self._similar and forecast_method(self._bundle) == "similarity":
            return self._similar()
        return from_evidence(self._bundle, self.trigger.history.up_to(age, hi), self.trigger.since, self._z)

    def _renew(self, said: int, age: int, hi: int) -> None:
        made = None if said in (END, REPAIRED) else self._evidence(age, hi)
        self._method = "observed" if said == END else forecast_method(self._bundle) if made else "none"
        self._made, (self._life, self.unlike, path) = age, made or Forecast(Rul(0, 0, 0))
        self._overdue = self.trigger.overdue_at(age, made.life.middle if made else None)
        self.tracker.follow(path, hi)

    def verdict(self, age: int) -> RulEstimate:
        if self._method != "none":
            left = Rul(*(max(0, end - (age - self._made)) for end in self._life))
            eol = self._made if self._method == "observed" else age + left.middle
            return RulEstimate(left, eol, self._method, calibrated=self._calibrated and not self.unlike)
        life = prior.forecast(self._bundle.prior, age) if self._bundle.prior else None
        if life:
            return RulEstimate(life, age + life.middle, "prior")
        lacking = "the unit has outlived its prior" if self._bundle.prior else "no prior (--mttf)"
        return RulEstimate(None, None, "none", f"{self._why_no_evidence()}, and {lacking}")

    def lived(self, age: int) -> int:
        """Since new, or since the last repair."""
        return age - self.trigger.since

    def _why_no_evidence(self) -> str:
        return "the index is not rising" if self.trigger.level else "no step of wear yet"

    def save(self) -> State:
        own = {
            "method": _METHODS.index(self._method),
            "made": self._made,
            "low": self._life.low,
            "middle": self._life.middle,
            "high": self._life.high,
            "overdue": self._overdue,
            "unlike": self.unlike,
        }
        return {"forecast": own, "tracker": self.tracker.save()}

    def restore(self, state: State) -> None:
        saved = state["forecast"]
        require(0 <= saved["method"] < len(_METHODS) and ALIKE <= saved["unlike"] <= SHAPE, "the forecast's method")
        self._method, self._life = _METHODS[saved["method"]], Rul(saved["low"], saved["middle"], saved["high"])
        self._made, self._overdue, self.unlike = saved["made"], saved["overdue"], saved["unlike"]
        self.tracker.restore(state["tracker"])
