"""The figures that the `life` commands state: B-lives, the MTTF, acceleration factors and a screening's effect."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from export.life.data import Lives
from export.life.fitting import Estimate, Fit, scale_lower_bound
from export.life.lifetimes import Lifetime
from export.life.saved import SavedFit
from firmware_bridge.errors import BoardlifeError

_MAX_LEVELS = 24  # whose acceleration is listed


def fitted_lives(fit: Fit, percents: Sequence[float]) -> dict[str, Estimate]:
    """These B-lives and the MTTF by name, with their bounds. There are none under stress with no service conditions."""
    if not fit.has_life:
        return {}
    return {f"B{percent:g}": fit.b_life(percent / 100) for percent in percents} | {"MTTF": fit.mttf()}


def point_lives(lifetime: Lifetime, percents: Sequence[float]) -> dict[str, Estimate]:
    """These B-lives and the MTTF by name, with NaN for their bounds."""
    lives = {f"B{percent:g}": float(lifetime.life_at(1 - percent / 100)) for percent in percents}
    lives["MTTF"] = lifetime.mean_residual()
    return {name: Estimate(life, math.nan, math.nan) for name, life in lives.items()}


def zero_failure_bounds(lives: Lives, shape: float, level: float, percents: Sequence[float]) -> dict[str, float]:
    """Lower bounds at this confidence on a Weibull's scale, these B-lives and the MTTF, where no unit failed."""
    scale = scale_lower_bound(lives, shape, level)
    b_lives = {f"B{percent:g}": scale * (-math.log1p(-percent / 100)) ** (1 / shape) for percent in percents}
    return {"scale": scale, **b_lives, "MTTF": scale * float(special.gamma(1 + 1 / shape))}


def acceleration_factors(fit: Fit) -> list[tuple[dict[str, float], Estimate]]:
    """Each tested condition by its stresses' names, and its factor. There are none under a ramp, or with no `use`."""
    if fit.plan.use is None or fit.plan.ramped:
        return []
    names = [stress.column.name for stress in fit.plan.stresses]
    tested = np.unique(fit.maximum.likelihood.exposure.levels, axis=0)[:_MAX_LEVELS]
    return [(dict(zip(names, levels.tolist())), fit.acceleration(levels)) for levels in tested]


def _service_celsius(fit: Fit) -> float | None:
    for stress, level in zip(fit.plan.stresses, [] if fit.plan.use is None else fit.plan.use):
        if stress.law == "arrhenius":
            gain, offset = stress.celsius
            return float(gain * level + offset)
    return None


def to_saved_fit(fits: Sequence[Fit], path: str) -> SavedFit:
    """The competing modes' lives in service. Raises BoardlifeError if a parameter there is not finite."""
    lives, modes = fits[0].lives, [(fit.family, fit.parameters()) for fit in fits]
    if not np.isfinite([value for _, parameters in modes for value in parameters.values()]).all():
        raise BoardlifeError(f"{lives.name}: the life in service is beyond any number: check --use")
    return SavedFit(path, lives.time.unit, lives.time.name, modes, _service_celsius(fits[0]))


@dataclass(frozen=True)
class BurnIn:
    """What a screening does to a population (Ross and Koopmans, Eq. 14.25)."""

    survivors: Lifetime  # counted from its end
    yield_lost: float  # the share that fails during it
    field_failures: float  # the share of the survivors that fails in service


def has_survivors(life: Lifetime, age: float) -> bool:
    """Whether any share that a float can hold outlives this age."""
    return math.isfinite(life.cumulative_hazard(age)) and bool(life.failed(age) != 1)


def burn_in(life: Lifetime, age: float, service: float) -> BurnIn:
    """The effect of a screening that ages each unit by `age`, before `service` in the field."""
    survivors = Lifetime(lambda times: life.cumulative_hazard(age) + life.log_survival(age + times))
    return BurnIn(survivors, float(life.failed(age)), float(survivors.failed(service)))
