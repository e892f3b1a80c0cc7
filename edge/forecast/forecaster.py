"""The standing forecast: made when the trigger asks, and counted down in between."""

from __future__ import annotations

from collections.abc import Callable

from edge.bundle.reader import Bundle, MonitorSpec
from edge.bundle.tables import BANDS
from edge.errors import require
from edge.forecast import prior
from edge.forecast.history import NO_MISMATCH, SHAPE_MISMATCH, Forecast, Point, Rul
from edge.forecast.tracker import Tracker
from edge.forecast.trigger import DUE, END, NOT_DUE, REPAIRED, STEP, Trigger
from edge.ops.fixed_point import MAX_TICKS, ONE, divide
from edge.state.layout import State
from firmware_bridge.typed import NamedTuple

OVERDUE, OFF_TREND = "overdue", "off trend"
CAUSES = {NOT_DUE: "", STEP: "step", DUE: "", REPAIRED: "repaired", END: "end"}
Similar = Callable[[], "Forecast | None"]
_METHODS = ("none", "similarity", "trend", "observed", "blend")  # saved by position
MIN_UNITS = 3  # that failed, for their errors to say anything of an interval
_CHECKS_IN_LIFE = 128  # of the trend's error: so many in the time lived


class RulEstimate(NamedTuple):
    """The remaining useful life (RUL) and the age at the end of life (EOL), in ticks, and their method."""

    life: Rul | None  # from now
    eol: int | None
    method: str
    reason: str = ""  # why there is no life
    calibrated: bool = False
    contradicts_prior: bool = False  # whether the index has ruled out the prior, which was all there was


def forecast_method(bundle: Bundle) -> str:
    """The name of the method by which this bundle forecasts from its index."""
    return "blend" if bundle.blend else "similarity" if bundle.library else "trend"


def units_needed(level: float) -> int:
    """The units that it takes to calibrate an interval of this level.

    The furthest out of n leaves one in n + 1 beyond it.
    """
    return max(MIN_UNITS, int(level / (1 - level) + 0.999))


def _as_coarse_as_readings(made: Forecast, bundle: Bundle, points: list[Point]) -> Forecast:
    """Readings place the end of a life only between two of them, so the interval reaches half their gap each way."""
    if bundle.version == 1 or not bundle.spec or len(points) < 2:
        return made
    half, left = min(points[-1][0] - points[-2][0], bundle.spec.period) // 2, made.life.middle
    return made._replace(life=made.life.spanning(max(left - half, 0), min(left + half, MAX_TICKS)))


def from_evidence(bundle: Bundle, points: list[Point], since: int, z: float) -> Forecast | None:
    """Forecast by the bundle's method; None where the index gives no grounds.

    `points` are the history up to now, `since` is the age at which this life began, and `z` is the interval's normal
    quantile.
    """
    from edge.forecast import blend, similarity, trend  # 0.2 MB, which a thermal or wear monitor seldom needs

    if bundle.blend:
        made = blend.forecast(bundle, points, since, z)
        return made and _as_coarse_as_readings(made, bundle, points)
    if bundle.library and bundle.calibration:
        return similarity.forecast(bundle.library, bundle.calibration, points, since)
    made = trend.forecast(bundle.network, points, z)
    if not made or not bundle.calibration:
        return made
    left, band = made.life.middle, divide(points[-1][1] * (BANDS - 1), ONE)
    life = similarity.with_interval(left, left, bundle.calibration, band, NO_MISMATCH)
    if bundle.version > 1 and bundle.calibration.units < MIN_UNITS:  # the table knows nothing of this unit's noise
        life = life.spanning(made.life.low, made.life.high)
    return _as_coarse_as_readings(made._replace(life=life), bundle, points)


class Forecaster:
    """Holds the latest forecast, and decides when to make another. Ages and lives are ticks."""

    def __init__(self, bundle: Bundle, spec: MonitorSpec, trigger: Trigger, similar: Similar | None = None) -> None:
        """`similar` forecasts by similarity in place of Python, where the core or a firmware can."""
        self._bundle, self._z = bundle, spec.z
        self._calibrated = bool(bundle.calibration and bundle.calibration.units >= units_needed(spec.level))
        self.trigger, self.tracker, self._similar = trigger, Tracker(), similar
        self._method, self._made, self._life = "none", 0, Rul(0, 0, 0)
        self._overdue = 0  # the age at which the forecast is; 0 for never
        self.mismatch = NO_MISMATCH

    def on_trigger(self, triggered: int, age: int, hi: int) -> str:
        """Act on the trigger's reason. Returns the cause of a new forecast, or "" if none was made."""
        is_off_trend = triggered != REPAIRED and self.tracker.exceeds_threshold(age, hi)
        cause = CAUSES[triggered]
        if not cause and age >= self._overdue:
            cause = OVERDUE
        elif not cause and is_off_trend:
            cause = OFF_TREND
        had_none = self._method == "none"
        if cause:
            self._make_forecast(triggered, age, hi)
        if triggered == REPAIRED and had_none and self._bundle.wander:  # it never rose beyond the weather
            cause = ""
        next_check = age + max((age - self.trigger.since) // _CHECKS_IN_LIFE, 1)
        self.trigger.due = min(next_check, self._overdue) if self._method == "trend" else self._overdue
        return "" if cause == OVERDUE and had_none and self._method == "none" else cause

    def _evidence(self, age: int, hi: int) -> Forecast | None:
        if self._bundle.wander and hi < self._bundle.wander.reach:
            return None
        if self._similar and forecast_method(self._bundle) == "similarity":
            return self._similar()
        return from_evidence(self._bundle, self.trigger.history.up_to(age, hi), self.trigger.since, self._z)

    def _make_forecast(self, triggered: int, age: int, hi: int) -> None:
        made = None if triggered in (END, REPAIRED) else self._evidence(age, hi)
        if triggered == END:
            self._method = "observed"
        else:
            self._method = forecast_method(self._bundle) if made else "none"
        self._made = age
        self._life, self.mismatch, path = made or Forecast(Rul(0, 0, 0))
        self._overdue = self.trigger.overdue_at(age, made.life.middle if made else None)
        self.tracker.follow(path, hi)

    def estimate(self, age: int) -> RulEstimate:
        """The remaining life at this age: the latest forecast counted down, or else the prior's, or else none."""
        if self._method != "none":
            left = Rul(*(max(0, end - (age - self._made)) for end in self._life))
            eol = self._made if self._method == "observed" else age + left.middle
            return RulEstimate(left, eol, self._method, calibrated=self._calibrated and not self.mismatch)
        life = prior.forecast(self._bundle.prior, age) if self._bundle.prior else None
        if life:
            return RulEstimate(life, age + life.middle, "prior")
        lacking = "the unit has outlived its prior" if self._bundle.prior else "no prior (--mttf)"
        return RulEstimate(None, None, "none", f"{self._why_no_evidence()}, and {lacking}")

    def lived(self, age: int) -> int:
        """The ticks since new, or since the last repair."""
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
            "unlike": self.mismatch,
        }
        return {"forecast": own, "tracker": self.tracker.save()}

    def restore(self, state: State) -> None:
        saved = state["forecast"]
        require(
            0 <= saved["method"] < len(_METHODS) and NO_MISMATCH <= saved["unlike"] <= SHAPE_MISMATCH,
            "the forecast's method",
        )
        self._method, self._life = _METHODS[saved["method"]], Rul(saved["low"], saved["middle"], saved["high"])
        self._made, self._overdue, self.mismatch = saved["made"], saved["overdue"], saved["unlike"]
        self.tracker.restore(state["tracker"])
