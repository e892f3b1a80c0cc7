"""The likelihood of censored lives, with its gradient, for location-scale families and mixtures of them."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from export.arrays import Array
from export.life.data import Lives
from export.life.stress import Exposure, Path

Pair = tuple[Array, Array]  # a function's values and its derivatives
SINGLE, DEFECTIVE, MIXTURE = "", "defective", "mixture"


@dataclass(frozen=True)
class Family:
    """A standard distribution of the logarithm of life. The first three functions give logarithms."""

    density: Callable[[Array], Pair]
    survival: Callable[[Array], Pair]
    failure: Callable[[Array], Pair]
    quantile: Callable[[ArrayLike], Array]


def _exp(z: Array) -> Array:
    return np.asarray(np.exp(np.minimum(z, 200)))


def _extreme_density(z: Array) -> Pair:
    hazard = _exp(z)
    return z - hazard, 1 - hazard


def _extreme_survival(z: Array) -> Pair:
    hazard = -_exp(z)
    return hazard, hazard


def _extreme_failure(z: Array) -> Pair:
    log = np.where(z < -30, z, np.log(-np.expm1(-_exp(z))))
    return log, np.exp(z - _exp(z) - log)


def _extreme_quantile(share: ArrayLike) -> Array:
    return np.asarray(np.log(-special.log1p(np.negative(share))))


def _normal_density(z: Array) -> Pair:
    return -(z * z + np.log(2 * np.pi)) / 2, -z


def _normal_survival(z: Array) -> Pair:
    return special.log_ndtr(-z), -np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))


def _normal_failure(z: Array) -> Pair:
    log, slope = _normal_survival(-z)
    return log, -slope


EXTREME = Family(_extreme_density, _extreme_survival, _extreme_failure, _extreme_quantile)
NORMAL = Family(_normal_density, _normal_survival, _normal_failure, special.ndtri)


@dataclass(frozen=True)
class Form:
    """A model of life: its family, whether that describes the logarithm of time, and its subpopulations."""

    family: Family
    logged: bool = True
    sigma: float | None = None  # where it is known
    parts: str = SINGLE


class Likelihood:
    """Its parameters are scaled to the data, so that times of 1e-3 and of 1e9 are the same problem.

    They are a location, the logarithm of σ unless that is known, a slope for each stress; then the logit of the first
    part's share, and a second part's location and σ.
    """

    def __init__(self, lives: Lives, form: Form, exposure: Exposure) -> None:
        self.form, self.exposure, self.slopes = form, exposure, len(exposure.stresses)
        lower, upper, exact = lives.lower, lives.upper, lives.lower == lives.upper

        def path(rows: Array, times: Array) -> Path:
            return exposure.along(rows, times[rows]) if form.logged else Path(times[rows], np.zeros((len(rows), 0)))

        masks = exact, ~lives.failed, np.isinf(lower), np.isfinite(lower) & lives.failed & ~exact
        rows = [np.flatnonzero(mask) for mask in masks]
        self._paths = [*map(path, rows, (lower, lower, upper, lower)), path(rows[3], upper)]
        self._counts = [lives.counts[own] for own in rows]
        self.times = np.concatenate([own.logs for own in self._paths[:4]])  # in the order of the counts
        self.failed_times = np.concatenate([self._paths[i].logs for i in (0, 2, 3, 4)])
        self.counts, self.failures = np.concatenate(self._counts), lives.failures
        self.centre = float(self.failed_times.mean())
        spread = float(self.failed_times.std())
        fallback = 1.0 if form.logged else abs(self.centre) or 1.0
        self.unit = form.sigma or max(spread, (self.times.max() - self.centre) / 20) or fallback
        self.size = 1 + (form.sigma is None) + self.slopes

    def part(self, theta: Array) -> tuple[float, float, Array]:
        """The location, σ and slopes that begin these parameters."""
        sigma = self.form.sigma or self.unit * float(np.exp(min(max(theta[1], -30), 30)))
        return self.centre + self.unit * theta[0], sigma, self.unit * theta[self.size - self.slopes : self.size]

    def _terms(self, theta: Array) -> list[tuple[Array, list[Array]]]:
        """For each kind of row: the log-likelihoods, and their derivatives by each parameter."""
        (mu, sigma, slopes), family, free = self.part(theta), self.form.family, self.form.sigma is None

        def term(function: Callable[[Array], Pair], path: Path) -> tuple[Array, list[Array], Array]:
            logs, means = path.exposure(slopes)
            z = (logs - mu) / sigma
            value, slope = function(z)
            by_location = slope * (-self.unit / sigma)
            return value, [by_location, *([-slope * z] if free else []), *(by_location * means.T)], logs

        exact = self._paths[0]
        value, by, logs = term(family.density, exact)
        value -= np.log(sigma)
        if free:
            by[1] -= 1
        if self.form.logged:  # from the logarithm of exposure back to time
            value -= logs + exact.ends @ slopes if self.slopes else logs
            if exact.nodes is not None:
                by[-self.slopes :] += self.unit * (exact.exposure(slopes)[1] - exact.ends).T
        terms = [(value, by), term(family.survival, self._paths[1])[:2]]
        if len(self._counts[2]) + len(self._counts[3]):
            terms.append(term(family.failure, self._paths[2])[:2])
            # Of the two ways to take an interval's difference, the one in its own tail loses no digits.
            early, late = ([term(f, path)[:2] for path in self._paths[3:]] for f in (family.failure, family.survival))
            in_tail = late[0][0] < -0.7
            large, small = (np.where(in_tail, late[i][0], early[1 - i][0]) for i in (0, 1))
            by_large, by_small = (np.where(in_tail, late[i][1], early[1 - i][1]) for i in (0, 1))
            rest = np.maximum(-np.expm1(small - large), 1e-300)
            terms.append((large + np.log(rest), list((by_large - (1 - rest) * by_small) / rest)))
        return terms

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The log-likelihood and its gradient."""
        with np.errstate(all="ignore"):
            terms = self._terms(theta)
            if self.form.parts:
                terms = self._mixed(terms, theta)
            total = sum(counts @ value for counts, (value, _) in zip(self._counts, terms))
            gradient = np.sum([[counts @ row for row in by] for counts, (_, by) in zip(self._counts, terms)], axis=0)
        is_finite = np.isfinite(total) and np.isfinite(gradient).all()
        return (float(total), gradient) if is_finite else (-1e200, -theta)

    def _mixed(self, first: list[tuple[Array, list[Array]]], theta: Array) -> list[tuple[Array, list[Array]]]:
        logit, mixed = theta[self.size], []
        never: list[tuple[Any, list[Array]]] = [(-np.inf, []), (0.0, []), (-np.inf, []), (-np.inf, [])]
        second = self._terms(theta[self.size + 1 :]) if self.form.parts == MIXTURE else never
        for (one, by_one), (other, by_other) in zip(first, second):
            one = one + special.log_expit(logit)
            value = np.logaddexp(one, other + special.log_expit(-logit))
            share = np.exp(one - value)
            by_share = share - special.expit(logit)
            mixed.append(
                (value, [*(share * row for row in by_one), by_share, *((1 - share) * row for row in by_other)])
            )
        return mixed

    def thinned(self, max_rows: int) -> Likelihood:
        """A quicker likeness of a likelihood with no stress: each run of neighbouring rows counts as its median."""
        thin = copy.copy(self)
        thin._paths, thin._counts = list(self._paths), list(self._counts)
        for kind, counts in enumerate(self._counts):
            if len(counts) > max_rows:
                order = np.argsort(self._paths[kind].logs)
                # The runs are shortest in the tails, where a few units can be a population of their own.
                cuts = np.unique(np.round(len(order) * np.sin(np.linspace(0, np.pi / 2, max_rows)) ** 2).astype(int))
                totals = np.r_[0, np.cumsum(counts[order])]
                rows = order[np.searchsorted(totals, (totals[cuts[:-1]] + totals[cuts[1:]]) / 2) - 1]
                thin._counts[kind] = np.diff(totals[cuts])
                for i in (3, 4) if kind == 3 else (kind,):
                    thin._paths[i] = Path(self._paths[i].logs[rows], self._paths[i].ends[rows])
        return thin

    def starts(self) -> list[Array]:
        """For one part, the first gives as many failures as were seen. `mixture_starts` has a mixture's."""
        single = np.zeros(self.size)
        single[0] = special.logsumexp((self.times - self.centre) / self.unit, b=self.counts) - np.log(self.failures)
        if self.form.parts != DEFECTIVE:
            return [single]
        seen = self.failures / self.counts.sum()
        return [np.r_[shift, single[1:], special.logit(seen**power * 0.99)] for shift, power in ((0, 1), (1, 0.7))]

    def one_part(self) -> Likelihood:
        """The same lives and scaling, for a single population."""
        single = copy.copy(self)
        single.form = replace(self.form, parts=SINGLE)
        return single

    def row_terms(self, theta: Array) -> tuple[Array, Array]:
        """Each row's log-likelihood under one part with these parameters, and each row's count."""
        with np.errstate(all="ignore"):
            return np.concatenate([value for value, _ in self._terms(theta)]), np.concatenate(self._counts)
