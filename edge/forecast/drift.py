"""The standing forecast of a thermal monitor with no library. It moves only as far as the evidence carries it."""

from __future__ import annotations

from collections.abc import Callable
from math import log

from edge.bundle.reader import Bundle, MonitorSpec
from edge.errors import require
from edge.forecast import prior
from edge.forecast.forecaster import CAUSES, OFF_TREND, Forecaster
from edge.forecast.history import Point, Rul
from edge.forecast.posterior import LifePrior, Posterior, posterior
from edge.forecast.trigger import END, REPAIRED, STEP, Trigger, has_fallen
from edge.ops.fixed_point import INT32_MAX, MAX_TICKS, ONE, divide, within
from edge.state.layout import Section, State, padded

_POINTS, _KNOTS = 40, 12
_FIELDS = "ages", "levels", "looks"
_MIN_SPREAD = 0.5  # of the prior's logarithm: a narrow fit of other failures says less of drift
_CONVINCING, _DOUBTFUL = 2.0, 0.0  # log Bayes factors that start a forecast from the index, and that withdraw it
_SHARE_OF_INTERVAL = 0.1  # in the logarithm, for a new forecast to replace the standing one
_POINTS_IN_LIFE, _FITS_IN_LIFE, _FITS_IN_REST = 256, 24, 8  # at most, where the window is shorter than that
_SEASON_DAYS, _NEARLY_OVER = 90, 32  # wear is at its limit with under that part of the time lived to go
_FALL_WINDOWS = 3  # a repair shows within so many windows. A season takes longer


def is_forecast_by_drift(bundle: Bundle) -> bool:
    """Whether this is the bundle's forecaster: it has a healthy wander, and no other boards' lives to go by."""
    return bool(bundle.wander) and not (bundle.library or bundle.network or bundle.calibration)


class DriftHistory:
    """The index a window apart. Unlike the trigger's history it goes below 0, and outlasts a cool season."""

    def __init__(self) -> None:
        self.points: list[tuple[int, int, int]] = []  # age, index, and how many readings it is the mean of

    def add(self, age: int, level: int, weight: int = 1) -> None:
        """Append a point that is the mean of `weight` readings.

        When it is full, the oldest of the finest neighbours merge.
        """
        points = self.points
        if len(points) == _POINTS:
            i = min(range(_POINTS * 3 // 4), key=lambda i: points[i][2] + points[i + 1][2])
            (s, a, m), (t, b, n) = points[i : i + 2]
            points[i : i + 2] = [(divide(s * m + t * n, m + n), divide(a * m + b * n, m + n), m + n)]
        if not points or age > points[-1][0]:
            points.append((age, level, weight))

    def save(self) -> Section:
        return {name: padded((own[i] for own in self.points), _POINTS) for i, name in enumerate(_FIELDS)}

    def restore(self, saved: Section) -> None:
        self.points = [own for own in zip(*(saved[name] for name in _FIELDS)) if own[2] > 0]
        ages = [age for age, _, _ in self.points]
        require(within(ages, 0, MAX_TICKS) and ages == sorted(set(ages)), "the drift's history")
        require(within(saved["levels"], -INT32_MAX, INT32_MAX), "the drift's history")


class DriftForecaster(Forecaster):
    """Forecasts from a posterior over wear and weather, and keeps a history of its own."""

    def __init__(self, bundle: Bundle, spec: MonitorSpec, trigger: Trigger, drift: Callable[[], float | None]) -> None:
        """`drift` gives the window's mean drift in °C, or None while the sensor is not to be believed."""
        super().__init__(bundle, spec, trigger)
        assert bundle.wander
        self._wander, self._interval, self._drift = bundle.wander, spec.level, drift
        self._day, self._window = bundle.wander.ticks
        self.history = DriftHistory()
        self._since = self._step = 0  # the age at which this life began, and the highest step announced in it
        self._next_point = self._next_fit = 0  # ages
        trigger.due = 1

    def on_trigger(self, triggered: int, age: int, hi: int) -> str:
        """As `Forecaster.on_trigger`.

        The trigger knows nothing of weather, so its reason is only an occasion to check.
        """
        if triggered == REPAIRED:
            self.trigger.stop_falling()
        drift = self._drift()
        cause = "" if drift is None else self._check(triggered, age, self._unclipped(hi, drift))
        if triggered == END and self._method != "observed":
            self.trigger.level = ONE - 1  # so that it asks again
        self.trigger.due = self._next_point if self._next_point > age else age + self._window
        return cause

    def _unclipped(self, hi: int, drift: float) -> int:
        """The index stops at 0 and at 1, and the drift tells how far beyond it lies."""
        beyond = min(max(round(drift * self._wander.per_degree), -INT32_MAX), INT32_MAX)
        return min(beyond, 0) if hi == 0 else max(beyond, ONE) if hi == ONE else hi

    def _check(self, triggered: int, age: int, level: int) -> str:
        if age >= self._next_point and self._is_repaired(level):
            self.history, self._since, self._step, self._next_point = DriftHistory(), age, 0, age + self._window
            self._set_forecast("none", age)
            return CAUSES[REPAIRED]
        if self._method == "observed":
            return ""
        hi = min(max(level, 0), ONE)
        stepped = triggered == STEP and self.trigger.level > self._step
        self._step = max(self._step, self.trigger.level * stepped)
        if age >= self._next_point:
            self.history.add(age - min(self._window, self.lived(age)) // 2, level)
            self._next_point = age + max(self._window, self.lived(age) // _POINTS_IN_LIFE)
            self.tracker.exceeds_threshold(age, hi)
        changed = (stepped or age >= self._next_fit) and self._fit(age, hi, stepped)
        if triggered == END and not self._is_weather(age, level):
            self._set_forecast("observed", age)
            return CAUSES[END]
        if stepped:
            return CAUSES[STEP]
        return OFF_TREND if changed else ""

    def _is_weather(self, age: int, level: int) -> bool:
        """Whether an index at its limit is there only for a warm season, with wear still well short of it."""
        if self._method != "trend":
            return level < self._wander.reach
        lived, left = self.lived(age), self._made + self._life.middle - age
        return lived > _SEASON_DAYS * self._day and left > lived // _NEARLY_OVER and level < ONE + self._wander.reach

    def _is_repaired(self, level: int) -> bool:
        """Whether the index has stepped down by more than any weather could, to near health, and has stayed there.

        Worn cooling shows less under a light load, so a quiet fortnight alone can halve the index.
        """
        *before, latest = [0, *(own for _, own, _ in self.history.points[-_FALL_WINDOWS - 1 :])]
        peak, level = (ONE, level) if self._method == "observed" else (max(before, default=0), max(level, latest))
        reach = min(self._wander.reach, ONE // 2)
        is_near_health = level <= max(peak // 4, min(reach, peak // 2))
        return has_fallen(peak, level) and peak - max(level, 0) >= reach and is_near_health

    def _set_forecast(self, method: str, age: int, life: Rul | None = None, path: list[Point] | None = None) -> None:
        self._method, self._made, self._life = method, age, life or Rul(0, 0, 0)
        self.tracker.follow(path or (), path[0][1] if path else 0)

    def _posterior(self, age: int) -> Posterior:
        table, day, life = self._bundle.prior, self._day, None
        if table:
            spread = log(max(table.high[0], 1) / max(table.low[0], 1)) / (2 * self._z)
            life = LifePrior(max(table.middle[0], 1) / day, max(spread, _MIN_SPREAD))
        points = [(max(then - self._since, 0) / day, level / ONE) for then, level, _ in self.history.points]
        return posterior(points, max(age - self._since, 1) / day, self._wander, life, self._interval)

    def _fit(self, age: int, hi: int, force: bool) -> bool:
        """Returns whether the standing forecast has changed. Unless told to `force` one, it ignores a small change."""
        if not self.history.points:
            return False
        found, lived, had = self._posterior(age), age - self._since, self._method == "trend"
        life = Rul(*(min(round(days * self._day), MAX_TICKS) for days in found[:3]))
        self._next_fit = age + max(min(lived // _FITS_IN_LIFE, life.middle // _FITS_IN_REST), self._window)
        unexplained = prior.is_contradicted(hi - round(found.start * ONE), lived, life, self._wander)
        usual = prior.forecast(self._bundle.prior, age) if self._bundle.prior else None
        suspect = (had or hi > self._wander.reach) and (not usual or life.middle < usual.middle)
        if unexplained or found.evidence < (_DOUBTFUL if suspect else _CONVINCING):
            self._set_forecast("none", age)
            return had
        change = abs(log(max(life.middle, 1) / max(self._life.middle - (age - self._made), 1)))
        width = log(found.high / found.low)  # the vaguer a forecast, the less a change in it means
        if had and not force and change < _SHARE_OF_INTERVAL * width * (1 + width):
            return False
        self._set_forecast("trend", age, life, _predicted_path(age, hi, max(lived, 1), life.middle, found.power))
        return True

    def lived(self, age: int) -> int:
        return age - self._since

    def _why_no_evidence(self) -> str:
        return "no wear beyond a healthy board's wander yet"

    def save(self) -> State:
        own = {"since": self._since, "step": self._step, "next_point": self._next_point, "next_fit": self._next_fit}
        return {**super().save(), "drift": {**own, **self.history.save()}}

    def restore(self, state: State) -> None:
        super().restore(state)
        saved = state["drift"]
        self._since, self._step = saved["since"], saved["step"]
        self._next_point, self._next_fit = saved["next_point"], saved["next_fit"]
        self.history.restore(saved)
        require(0 <= self._since <= MAX_TICKS, "the drift's history")
        self.trigger.due = self.trigger.due or 1


def _predicted_path(age: int, hi: int, lived: int, left: int, power: float) -> list[Point]:
    """The power law from the present index to the limit, with its knots closest at the start."""
    aheads = sorted({0, *(round(left * (i / (_KNOTS - 1)) ** 2) or 1 for i in range(1, _KNOTS))})
    rises = [(1 + ahead / lived) ** power - 1 for ahead in aheads]
    return [(age + ahead, hi + round((ONE - hi) * rise / (rises[-1] or 1))) for ahead, rise in zip(aheads, rises)]
