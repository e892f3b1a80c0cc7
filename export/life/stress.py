"""Acceleration: each law makes a stress into a number on which the logarithm of life is linear."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import constants, special

from export.arrays import Array
from export.life.arrhenius import arrhenius
from export.life.data import Lives
from firmware_bridge import units
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError

LAWS = {"arrhenius": "activation_energy", "power": "exponent", "exponential": "coefficient"}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True)
class Stress:
    """Life goes as exp(parameter / kT), as stress^−parameter, or as exp(−parameter × stress)."""

    column: Column
    law: str

    @property
    def celsius(self) -> tuple[float, float]:
        """The gain and offset from the column's values."""
        unit = self.column.unit or units.canonical(self.column.name)
        return (units.conversion(unit, units.CELSIUS) if units.is_temperature(unit) else None) or (1.0, 0.0)

    def term(self, values: Array, where: str) -> Array:
        """What the parameter multiplies in the logarithm of life. Raises BoardlifeError for a value outside the law."""
        if self.law == "arrhenius":
            values = values * self.celsius[0] + self.celsius[1]
        lower_limit = {"arrhenius": -constants.zero_Celsius, "power": 0.0}.get(self.law, -np.inf)
        if values.min() <= lower_limit:
            raise BoardlifeError(
                f"{where}: {self.column.name} is {values.min():g}, which the {self.law} law cannot take"
            )
        return (
            -arrhenius(values, 1.0) if self.law == "arrhenius" else -np.log(values) if self.law == "power" else -values
        )


class Exposure:
    """Time as it counts at the test's central stress. Under a ramp it is summed along the way (Nelson 1980)."""

    def __init__(self, lives: Lives, stresses: Sequence[Stress], ramped: bool) -> None:
        """If `ramped`, the last of the table's other columns is the rate at which the first stress rises."""
        self.stresses, self._where = stresses, lives.name
        self.levels = np.zeros((len(lives.counts), 0)) if lives.others is None else lives.others[:, : len(stresses)]
        self._rates = lives.others[:, -1] if ramped and lives.others is not None else None
        if ramped and lives.columns[-1] == lives.columns[0]:  # the table has rates alone: the ramps start from zero
            self.levels = np.column_stack([np.zeros(len(self.levels)), self.levels[:, 1:]])
        for stress, values in zip(stresses, self.levels.T):
            unnamed = not units.is_temperature(stress.column.unit or units.canonical(stress.column.name))
            if stress.law == "arrhenius" and unnamed and values.min() > 250:
                name = stress.column.name
                raise BoardlifeError(
                    f"{lives.name}: {name} may be °C or K: name its unit in the header, as '{name} (K)'"
                )
        self.centre, self.spread = np.zeros(len(stresses)), np.ones(len(stresses))
        if stresses:
            terms = self._terms(slice(None), np.where(lives.failed, lives.upper, lives.lower)[:, None])[:, 0]
            self.centre, self.spread = terms[lives.failed].mean(axis=0), terms.std(axis=0) + 1e-300
            if np.linalg.matrix_rank(terms[lives.failed] - self.centre, 1e-9 * np.abs(terms).max()) < len(stresses):
                names = " and ".join(stress.column.name for stress in stresses)
                raise BoardlifeError(
                    f"{lives.name}: the failures do not show the effect of {names}: "
                    "it takes failures at two levels of each stress, varied apart"
                )
            self.scaled = (terms - self.centre) / self.spread

    @property
    def ramped(self) -> bool:
        """Whether the first stress rose during the test."""
        return self._rates is not None

    def _terms(self, rows: Array | slice, times: Array) -> Array:
        """Rows × times × stresses."""
        levels = self.levels[rows][:, None, :] + np.zeros((*times.shape, 1))
        if self._rates is not None:
            levels[:, :, 0] += self._rates[rows][:, None] * times
        return np.stack([s.term(levels[:, :, i], self._where) for i, s in enumerate(self.stresses)], axis=2)

    def at(self, levels: Array) -> Array:
        """The scaled terms of one steady condition."""
        terms = [stress.term(np.array(level), "--use") for stress, level in zip(self.stresses, levels)]
        return np.asarray((terms - self.centre) / self.spread)

    def along(self, rows: Array, times: Array) -> Path:
        """The stresses that these rows were under, up to each one's time."""
        if not self.stresses or not len(rows):
            return Path(np.log(times), np.zeros((len(rows), len(self.stresses))))
        ends = (self._terms(rows, times[:, None])[:, 0] - self.centre) / self.spread
        if self._rates is None:
            return Path(np.log(times), ends)
        return Path(
            np.log(times), ends, (self._terms(rows, np.outer(times, (_NODES + 1) / 2)) - self.centre) / self.spread
        )


@dataclass(frozen=True)
class Path:
    """The stresses up to a time, for some rows."""

    logs: Array  # of the times
    ends: Array  # the scaled terms then
    nodes: Array | None = None  # and on the way

    def exposure(self, slopes: Array) -> tuple[Array, Array]:
        """Its logarithm, and the mean terms, which are minus its derivatives by the slopes."""
        if self.nodes is None:
            return (self.logs - self.ends @ slopes if len(slopes) else self.logs), self.ends
        parts = np.log(_WEIGHTS / 2) - self.nodes @ slopes
        means = np.einsum("rn,rns->rs", special.softmax(parts, axis=1), self.nodes)
        return self.logs + special.logsumexp(parts, axis=1), means
