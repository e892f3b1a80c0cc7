"""Fits one distribution to lives, and states its parameters and B-lives with their bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from export.arrays import Array
from export.life import ranks
from export.life.data import Lives
from export.life.lifetimes import Lifetime, from_parameters
from export.life.likelihood import DEFECTIVE, EXTREME, MIXTURE, NORMAL, Form, Likelihood
from export.life.maximum import Maximum, maximise
from export.life.stress import LAWS, Exposure, Stress
from firmware_bridge.errors import BoardlifeError

FORMS = {
    "weibull": Form(EXTREME),
    "lognormal": Form(NORMAL),
    "exponential": Form(EXTREME, sigma=1.0),
    "normal": Form(NORMAL, logged=False),
    "weibull3": Form(EXTREME),
    "weibull-defective": Form(EXTREME, parts=DEFECTIVE),
    "lognormal-defective": Form(NORMAL, parts=DEFECTIVE),
    "weibull-mixture": Form(EXTREME, parts=MIXTURE),
    "lognormal-mixture": Form(NORMAL, parts=MIXTURE),
}
UNACCELERATED = ("normal", "weibull3", "weibull-mixture", "lognormal-mixture")


class NoFitError(BoardlifeError):
    """These lives do not determine this distribution."""


@dataclass(frozen=True)
class Plan:
    """What to fit, and how. `level` is the confidence of the bounds."""

    distribution: str = "weibull"
    method: str = "ml"
    shape: float | None = None  # a Weibull's, where it is known
    unbias: bool = False
    stresses: Sequence[Stress] = ()
    ramped: bool = False
    use: Array | None = None  # each stress in service
    level: float = 0.9


class Estimate(NamedTuple):
    """A figure and its confidence bounds."""

    value: float
    low: float  # these are infinite or zero where the data set no bound, and NaN where none is worked out
    high: float


class _Quantity(NamedTuple):
    function: Callable[[Array], float]
    shown: Callable[[Array], Array] = np.exp  # bounds are found on the function's scale


def _exp(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(values))


@dataclass(frozen=True)
class Fit:
    """A fitted distribution. `theta` holds its parameters in the likelihood's scaling."""

    plan: Plan
    lives: Lives
    maximum: Maximum
    theta: Array  # the maximum's, unless by least squares or unbiased
    location: float = 0.0
    unbiased_shape: float | None = None

    @property
    def family(self) -> str:
        """The distribution's name in `lifetimes.FAMILIES`."""
        return self.plan.distribution.partition("-")[0].rstrip("3")

    @property
    def log_likelihood(self) -> float:
        """At the parameters that are stated, which need not be the maximum's."""
        return self.maximum.likelihood(self.theta)[0]

    @property
    def aic(self) -> float:
        """With the correction for few units (Hurvich and Tsai 1989)."""
        size = len(self.theta) + (self.plan.distribution == "weibull3")
        return float(
            2 * size - 2 * self.log_likelihood + 2 * size * (size + 1) / max(self.lives.counts.sum() - size - 1, 0.5)
        )

    @property
    def has_life(self) -> bool:
        """Under stress there is no one life, until the service conditions are given."""
        return not self.plan.stresses or self.plan.use is not None

    def _place(self, theta: Array, levels: Array | None) -> tuple[float, float]:
        likelihood = self.maximum.likelihood
        mu, sigma, slopes = likelihood.part(theta)
        return mu + (0.0 if levels is None else float(likelihood.exposure.at(levels) @ slopes)), sigma

    def _part(self, start: int, levels: Array | None) -> dict[str, _Quantity]:
        form, known = self.maximum.likelihood.form, levels is not None or not self.plan.stresses
        place = _Quantity(
            lambda theta: self._place(theta[start:], levels)[0], _exp if form.family is EXTREME else np.asarray
        )
        sign = -1 if form.family is EXTREME else 1
        width = _Quantity(lambda theta: sign * np.log(self._place(theta[start:], None)[1]))
        named = {"shape": width, "scale": place} if form.family is EXTREME else {"mu": place, "sigma": width}
        hidden = ["shape"] * (self.family == "exponential") + ["scale", "mu"] * (not known)
        return {name: quantity for name, quantity in named.items() if name not in hidden}

    def _quantities(self, levels: Array | None) -> dict[str, _Quantity]:
        likelihood, named = self.maximum.likelihood, self._part(0, levels)
        laws = [LAWS[stress.law] for stress in self.plan.stresses]
        for i, (law, stress) in enumerate(zip(laws, self.plan.stresses)):

            def slope(theta: Array, i: int = i) -> float:
                return float(likelihood.part(theta)[2][i] / likelihood.exposure.spread[i])

            named[law if laws.index(law) == i else f"{law}_{stress.column.name}"] = _Quantity(slope, np.asarray)
        if likelihood.form.parts:
            named["fraction"] = _Quantity(lambda theta: theta[likelihood.size], special.expit)
        if likelihood.form.parts == MIXTURE:
            named |= {f"{name}_2": quantity for name, quantity in self._part(likelihood.size + 1, None).items()}
        return named

    def _estimate(self, quantity: _Quantity) -> Estimate:
        ends = self.maximum.bounds(quantity.function, self.plan.level)
        return Estimate(*quantity.shown(np.array([quantity.function(self.theta), *ends])).tolist())

    def parameters(self, levels: Array | None = None) -> dict[str, float]:
        """At these stresses, or else in service."""
        named = self._quantities(self.plan.use if levels is None else levels)
        values = {name: float(own.shown(np.array(own.function(self.theta)))) for name, own in named.items()}
        return values | ({"location": self.location} if self.plan.distribution == "weibull3" else {})

    def estimates(self) -> dict[str, Estimate]:
        """Each parameter in service by name, with its bounds."""
        named = {name: self._estimate(quantity) for name, quantity in self._quantities(self.plan.use).items()}
        return {name: named.get(name, Estimate(value, np.nan, np.nan)) for name, value in self.parameters().items()}

    def lifetime(self, levels: Array | None = None) -> Lifetime:
        """The distribution at these stresses, or else in service."""
        return from_parameters(self.family, self.parameters(levels))

    def _as_time(self, values: Array) -> Array:
        return self.location + (_exp(values) if self.maximum.likelihood.form.logged else values)

    def b_life(self, share: float, levels: Array | None = None) -> Estimate:
        """The age by which this share has failed."""
        form, levels = self.maximum.likelihood.form, self.plan.use if levels is None else levels
        if form.parts:
            return Estimate(float(self.lifetime(levels).life_at(1 - share)), np.nan, np.nan)
        z = float(form.family.quantile(share))
        return self._estimate(_Quantity(lambda theta: float(np.dot(self._place(theta, levels), [1, z])), self._as_time))

    def mttf(self) -> Estimate:
        """The mean time to failure in service."""
        form = self.maximum.likelihood.form
        if form.parts:
            return Estimate(self.lifetime().mean_residual(), np.nan, np.nan)

        def mean(theta: Array) -> float:
            mu, sigma = self._place(theta, self.plan.use)
            return mu + float(special.gammaln(1 + sigma) if form.family is EXTREME else form.logged * sigma**2 / 2)

        return self._estimate(_Quantity(mean, self._as_time))

    def acceleration(self, levels: Array) -> Estimate:
        """Life in service over life at these stresses."""
        return self._estimate(
            _Quantity(lambda theta: self._place(theta, self.plan.use)[0] - self._place(theta, levels)[0])
        )


def _maximum(lives: Lives, plan: Plan) -> Maximum | None:
    form = FORMS[plan.distribution]
    form = replace(form, sigma=1 / plan.shape) if plan.shape else form
    return maximise(Likelihood(lives, form, Exposure(lives, plan.stresses, plan.ramped)))


def _shifted(lives: Lives, location: float) -> Lives:
    lower = np.where(lives.lower > location, lives.lower - location, -np.inf)
    return replace(lives, lower=lower, upper=lives.upper - location).where(np.isfinite(lower) | lives.failed)


def _three_parameters(lives: Lives, plan: Plan) -> tuple[Maximum | None, float]:
    """The likelihood grows without bound as the location nears the first failure. Only a peak short of it is a fit."""
    first = float(lives.upper.min())

    def loss(nearness: float) -> float:
        found = _maximum(_shifted(lives, -first * np.expm1(-nearness)), plan)
        return -found.log_likelihood if found else np.inf

    grid = np.r_[0, np.geomspace(0.02, 12, 24)]
    losses = np.array([np.inf, *map(loss, grid)])
    peaks = [i for i in range(len(grid) - 1) if losses[i] > losses[i + 1] <= losses[i + 2] - 1e-9 < np.inf]
    if not peaks:
        raise NoFitError(
            f"{lives.name}: the three-parameter likelihood is unbounded: it keeps rising as the location nears "
            f"the first failure, {first:g}: use --dist weibull"
        )
    best = min(peaks, key=lambda i: losses[i + 1])
    ends = grid[max(best - 1, 0)], grid[best + 1]
    found = optimize.minimize_scalar(loss, bounds=ends, method="bounded", options={"xatol": 1e-8})
    location = float(-first * np.expm1(-found.x)) if found.fun < losses[1] - 1e-9 or best else 0.0
    return _maximum(_shifted(lives, location), plan), location


def _why_not(lives: Lives, plan: Plan) -> str:
    parts = FORMS[plan.distribution].parts
    if parts == DEFECTIVE:
        return "nothing shows that some units never fail: fit the plain distribution"
    if parts == MIXTURE:
        return "the lives do not separate into two populations: fit the plain distribution"
    if len(np.unique(lives.upper[lives.failed])) == 1:
        return "failures at only one time show no scatter: give a Weibull's --shape, or use --dist exponential"
    return "the likelihood has no maximum, as when inspections are too few: give a Weibull's --shape, or fewer stresses"


def _mixture_or_limit(lives: Lives, plan: Plan, peak: Maximum | None) -> tuple[Plan, Maximum | None]:
    """As its later part recedes beyond all the data, a mixture becomes a defective fraction. That may top any peak."""
    defective = replace(plan, distribution=plan.distribution.replace(MIXTURE, DEFECTIVE))
    limit = _maximum(lives, defective)
    return (defective, limit) if limit and (not peak or limit.log_likelihood > peak.log_likelihood) else (plan, peak)


def fit(lives: Lives, plan: Plan) -> Fit:
    """Fit lives with at least one failure. Raises NoFitError if they do not determine the distribution.

    A mixture is returned as the defective distribution where that is more likely; the fit's plan says which it is.
    """
    found, location = (
        _three_parameters(lives, plan) if plan.distribution == "weibull3" else (_maximum(lives, plan), 0.0)
    )
    if FORMS[plan.distribution].parts == MIXTURE:
        plan, found = _mixture_or_limit(lives, plan, found)
    if found is None:
        raise NoFitError(f"{lives.name}: no {plan.distribution} fit: {_why_not(lives, plan)}")
    likelihood, theta = found.likelihood, found.theta.copy()
    form = likelihood.form
    if form.parts == MIXTURE and theta[0] > theta[3]:  # the earlier population first
        order, signs = [3, 4, 2, 0, 1], np.array([1, 1, -1, 1, 1])
        found = replace(found, theta=theta[order] * signs, root=found.root[order] * signs[:, None])
        theta = found.theta
    if plan.method != "ml":
        mu, sigma = ranks.least_squares(lives, form.family, form.logged, form.sigma, plan.method == "wls")
        theta = np.array([(mu - likelihood.centre) / likelihood.unit, np.log(sigma / likelihood.unit)][: len(theta)])
    plain = plan.distribution == "weibull" and not plan.shape and not plan.stresses
    factor = (
        ranks.unbiasing(plan.method, lives.failures) if plain and lives.is_complete and lives.failures > 2 else None
    )
    unbiased = factor / likelihood.part(theta)[1] if factor else None
    if plan.unbias:
        if not factor:
            raise NoFitError(
                f"{lives.name}: --unbias is for a plain Weibull on three or more lives, with none censored"
            )
        theta[1] -= np.log(factor)
    return Fit(plan, lives, found, theta, location, unbiased)


def rank_candidates(lives: Lives, plan: Plan) -> list[Fit]:
    """The usual distributions that can be fitted, best first by AICc. Raises NoFitError if none can."""
    names = ["weibull", "lognormal", "exponential", "normal"] + ["weibull3", "weibull-defective"] * (
        lives.failures >= 10
    )
    fits, errors = [], []
    for name in names:
        try:
            if not (plan.stresses and name in UNACCELERATED):
                fits.append(fit(lives, replace(plan, distribution=name)))
        except NoFitError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    return sorted(fits, key=lambda own: own.aic)


def scale_lower_bound(lives: Lives, shape: float, level: float) -> float:
    """With no failure: the Weibull scale below which that would have been rarer than 1 − level (Nelson 1985)."""
    exposure = special.logsumexp(shape * np.log(lives.lower), b=lives.counts)
    return float(np.exp((exposure - EXTREME.quantile(level)) / shape))
