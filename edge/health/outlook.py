"""What a monitor reports: its age, index and forecast as the fields of events, in the bundle's units."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import DAMAGE, STATUS, Bundle, MonitorSpec
from edge.events import Event
from edge.forecast.forecaster import Forecaster
from edge.forecast.rate import RateForecaster
from edge.health.alarms import Alarms
from edge.health.baseline import Baseline
from edge.health.indicator import Indicator
from edge.health.withholding import withhold_if_unfounded
from edge.ops.fixed_point import LIFE, ONE
from firmware_bridge.typed import TYPE_CHECKING

if TYPE_CHECKING:
    from edge.forecast.drift import DriftForecaster
    from edge.health.flash import FlashForecaster
    from edge.health.model import ModelForecaster
    from edge.health.stress import StressClock


def _rounded(value: float) -> float:
    """To 12 significant digits, which hides the rounding error of binary scaling."""
    return float(f"{value:.12g}")


class Outlook:
    """Reads the parts of one monitor, and changes none of them."""

    def __init__(
        self,
        bundle: Bundle,
        spec: MonitorSpec,
        indicator: Indicator,
        forecaster: Forecaster | DriftForecaster | RateForecaster | FlashForecaster | ModelForecaster,
        alarms: Alarms,
        baseline: Baseline,
        stress: StressClock | None,
        flash: FlashForecaster | None,
    ) -> None:
        self.bundle, self.spec, self.indicator = bundle, spec, indicator
        self._forecaster, self.alarms, self.baseline = forecaster, alarms, baseline
        self.stress, self.flash = stress, flash
        self.wear = forecaster if isinstance(forecaster, RateForecaster) else None

    def _in_units(self, ticks: int | None) -> float | None:
        return None if ticks is None else _rounded(ticks / self.spec.ticks_per_unit)

    @property
    def age(self) -> float:
        """The operating time, in the bundle's unit."""
        return _rounded((self.stress.operating if self.stress else self.indicator).age / self.spec.ticks_per_unit)

    @property
    def hi(self) -> float | None:
        """The health index, from 0 to 1; None before the first usable sample, or until a model has its rows."""
        if self.flash and (index := self.flash.index()) is not None:
            return _rounded(index)
        if self.flash or not self.indicator.has_index or self.indicator.is_filling:
            return None
        return float(f"{self.wear.index():.9g}") if self.wear else self.indicator.hi / ONE

    def _mechanisms(self, wear: RateForecaster) -> Event:
        names = [output.name for output in self.bundle.outputs if output.role == DAMAGE]
        age, damages = self.indicator.age, self.indicator.damages()
        limiting, total = wear.limiting(age), sum(damages) or 1
        return {
            "mechanism": None if limiting is None else names[limiting],
            "mechanisms": [
                {
                    "name": name,
                    "damage": _rounded(damage / LIFE),
                    "share": _rounded(damage / total),
                    "rul": self._in_units(life),
                }
                for name, damage, life in zip(names, damages, wear.lives(age))
            ],
        }

    def forecast(self) -> Event:
        """The fields that a `forecast` event and a status share."""
        indicator, learning_baseline = self.indicator, bool(self.baseline.left)
        estimate = withhold_if_unfounded(
            self._forecaster.estimate(indicator.age),
            self.alarms.standing(learning_baseline),
            None if indicator.provisional or learning_baseline else indicator.hi,
            self._forecaster.lived(indicator.age),
            self.bundle.wander,
        )
        if self.stress:
            estimate = self.stress.in_operating_time(estimate)
        life, eol, method, reason, calibrated, contradicted = estimate
        low, middle, high = map(self._in_units, life or (None, None, None))
        fields: Event = {"rul": middle, "rul_low": low, "rul_high": high, "eol": self._in_units(eol), "method": method}
        failed = self.alarms.failed_sensors()
        fields |= {
            "interval": self.spec.level,
            "calibrated": calibrated,
            "unlike_library": bool(self._forecaster.mismatch),
        }
        fields |= {"degraded": bool(failed), "failed_sensors": failed, "contradicts_prior": contradicted}
        if self.stress:
            fields |= {
                "acceleration": float(f"{self.stress.factor:.6g}"),
                "equivalent_age": self._in_units(indicator.age),
            }
        if self.wear:
            fields |= self._mechanisms(self.wear)
        elif self.flash:
            fields |= self.flash.fields()
        elif isinstance(self._forecaster, Forecaster) and (
            predicted := self._forecaster.tracker.predicted(self.indicator.age)
        ):
            fields |= {"hi_predicted": predicted[0] / ONE, "hi_band": predicted[1] / ONE}
        return {**fields, **({"reason": reason} if reason else {})}

    def status(self, values: Sequence[float | None]) -> Event:
        """The monitor's entry in the `summary` event, less its name. `values` are the bundle's outputs."""
        indicator = self.indicator
        samples, gaps, _, saturations = indicator.counts()
        outputs = zip(self.bundle.outputs, values)
        return {
            "time": self.age,
            "unit": self.spec.unit,
            "hi": self.hi,
            "provisional": indicator.provisional or bool(self.baseline.left),
            "coverage": indicator.coverage / ONE,
            **({"filling": True} if indicator.has_index and indicator.is_filling else {}),
            **{o.name: None if v is None else float(f"{v:.7g}") for o, v in outputs if o.role == STATUS},
            **self.forecast(),
            "alarms": self.alarms.standing(bool(self.baseline.left)),
            "expected_life": self._in_units(self.bundle.prior.middle[0]) if self.bundle.prior else None,
            "engine": indicator.name,
            "samples": samples,
            "gaps": gaps,
            "saturations": saturations,
        }
