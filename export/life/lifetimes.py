"""A distribution of life by its survival alone, so that parts combine into populations and systems."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from export.arrays import Array

_REACH = 700.0  # of the logarithm of time
FAMILIES = {
    "weibull": ("shape", "scale"),
    "exponential": ("scale",),
    "lognormal": ("mu", "sigma"),
    "normal": ("mu", "sigma"),
}


@dataclass(frozen=True)
class Lifetime:
    """A distribution of life, given by the logarithm of its reliability function R(t)."""

    log_survival: Callable[[Array], Array]

    def cumulative_hazard(self, times: ArrayLike) -> Array:
        """H(t) = −ln R(t)."""
        with np.errstate(all="ignore"):
            return np.asarray(-self.log_survival(np.asarray(times, float)))

    def survival(self, times: ArrayLike) -> Array:
        """R(t), the share that outlives each time."""
        return np.asarray(np.exp(-self.cumulative_hazard(times)))

    def failed(self, times: ArrayLike) -> Array:
        """F(t) = 1 − R(t), accurate even where it is tiny."""
        return np.asarray(-np.expm1(-self.cumulative_hazard(times)))

    def hazard(self, times: Array) -> Array:
        """The failure rate h(t), by a central difference."""
        with np.errstate(invalid="ignore"):
            return np.asarray(
                (self.cumulative_hazard(times * 1.00001) - self.cumulative_hazard(times * 0.99999)) / times / 2e-5
            )

    def life_at(self, survival: ArrayLike) -> Array:
        """The age that this share outlives; infinite where more than that never fail."""
        target = -np.log(np.asarray(survival, float))
        low, high = np.full(target.shape, -_REACH), np.full(target.shape, _REACH)
        for _ in range(56):
            middle = (low + high) / 2
            early = self.cumulative_hazard(np.exp(middle)) < target
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.where(high == _REACH, np.inf, np.where(low == -_REACH, 0.0, np.exp(high)))

    def mean_residual(self, age: float = 0.0) -> float:
        """The mean remaining life of the units that have reached this age. At age 0 it is the MTTF."""
        from scipy import integrate  # slow to load, and a plain fit's mean has a closed form

        alive = float(self.survival(age))
        corners = self.life_at(alive * special.expit(-np.linspace(-25, 36, 123))) - age
        if not np.isfinite(corners[-1]) or corners[-1] <= 0:
            return float(max(corners[-1], 0))
        logs = np.log(np.unique(np.r_[corners[corners > 1e-290], corners[-1] * np.logspace(-30, 0, 61)]))
        logs = np.interp(np.arange(0, len(logs) - 0.99, 1 / 16), np.arange(len(logs)), logs)
        return float(integrate.simpson(self.survival(age + np.exp(logs)) * np.exp(logs), x=logs) / alive)


def _log_survival(family: str, parameters: Mapping[str, float], suffix: str) -> Callable[[Array], Array]:
    own = {name: parameters[name + suffix] for name in FAMILIES[family]}
    if "scale" in own:
        return lambda t: -((np.maximum(t - parameters.get("location", 0.0), 0) / own["scale"]) ** own.get("shape", 1.0))
    return lambda t: special.log_ndtr((own["mu"] - (np.log(t) if family == "lognormal" else t)) / own["sigma"])


def mixed(shares: Sequence[float], parts: Sequence[Lifetime]) -> Lifetime:
    """Whatever the shares leave never fails."""

    def log_survival(times: Array) -> Array:
        failed = sum(share * part.failed(times) for share, part in zip(shares, parts))
        alive = sum(share * part.survival(times) for share, part in zip(shares, parts))
        return np.where(
            np.less(failed, 0.5), np.log1p(-np.asarray(failed)), np.log(alive + max(round(1 - sum(shares), 12), 0))
        )

    return Lifetime(log_survival)


def from_parameters(family: str, parameters: Mapping[str, float]) -> Lifetime:
    """With a `fraction`, that share has this life; the rest has the second set's, or never fails."""
    suffixes = ["", "_2"] if f"{FAMILIES[family][0]}_2" in parameters else [""]
    parts = [Lifetime(_log_survival(family, parameters, suffix)) for suffix in suffixes]
    share = parameters.get("fraction")
    return parts[0] if share is None else mixed([share, 1 - share][: len(parts)], parts)


def in_series(parts: Sequence[Lifetime], copies: float = 1.0) -> Lifetime:
    """Also competing modes; and, by `copies`, a length or area that many times the one tested (Eq. 14.55)."""
    return Lifetime(lambda times: copies * np.asarray(sum(part.log_survival(times) for part in parts)))


def at_least(needed: int, log_ups: Sequence[Array]) -> Array:
    """The logarithm of the chance that so many parts work. Every term is positive, so both tails are exact."""
    chances = np.zeros((len(log_ups) + 1, *np.shape(log_ups[0])))
    chances[0] = 1
    for log_up in log_ups:
        chances = chances * -np.expm1(log_up) + np.roll(chances, 1, axis=0) * np.exp(log_up)
    down = chances[:needed].sum(axis=0)
    with np.errstate(all="ignore"):
        return np.asarray(np.where(down < 0.5, np.log1p(-down), np.log(chances[needed:].sum(axis=0))))
