"""Follows a package through a temperature profile: strength falls, nodes release, and stress redistributes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from export.arrays import Array
from export.simulate.qfn.package import Package
from export.simulate.qfn.section import Section

_REVERSAL_K = 5.0  # a smaller retreat, such as a chamber's ripple, does not end a ramp


class _Loads(NamedTuple):
    """For a kelvin on one side of the cure."""

    sensors: Array
    normal: Array  # each node's stress over its strength when new
    shear: Array
    fatigue: Array  # both together, to the power of the fatigue law


class Crack:
    """The delamination of one package's interface, which grows by fatigue as its nodes are released."""

    def __init__(self, package: Package, section: Section, strength: Array | float = 1.0) -> None:
        """`strength` is each node's, relative to the nominal."""
        self._package, self._section = package, section
        self.released = np.zeros(len(section.lengths), bool)
        self._new = np.ones(len(section.lengths)) * strength
        self._left = np.ones(len(section.lengths))  # the share of its strength that fatigue has left each node
        self._solved: dict[float, _Loads] = {}  # by the side of the cure, until the next release
        self.percent = 0.0  # of the interface's length, so that it does not depend on the mesh

    def _loads(self, kelvin: float) -> _Loads:
        sign, interface = 1.0 if kelvin > 0 else -1.0, self._package.interface
        if sign not in self._solved:
            stresses = self._section.solve(self.released, sign)
            tension = np.maximum(stresses.normal, 0)  # pressure parts nothing
            normal = tension / interface.normal_strength_mpa / self._new
            shear = abs(stresses.shear) / interface.shear_strength_mpa / self._new
            fatigue = np.hypot(normal, shear) ** interface.fatigue_exponent
            self._solved[sign] = _Loads(stresses.sensors, normal, shear, fatigue)
        return self._solved[sign]

    def _settle(self, kelvin: float) -> Array:
        """Release the worst node that meets equation 5, again and again; then read the sensors."""
        interface = self._package.interface
        while True:
            sensors, normal, shear, _ = self._loads(kelvin)
            share = abs(kelvin) / np.maximum(self._left, 1e-9)
            criterion = (
                (normal * share) ** interface.normal_exponent + (shear * share) ** interface.shear_exponent
            ) * ~self.released
            if criterion.max() <= 1:
                return sensors * abs(kelvin)
            self.released[criterion.argmax()] = True
            self.percent = 100 * float(self._section.lengths @ self.released / self._section.lengths.sum())
            self._solved.clear()

    def follow(self, temperatures: Iterable[float]) -> Iterator[tuple[float, Array, float]]:
        """From the cure: each temperature, the sensors' stresses there, and the percentage delaminated."""
        interface, cure = self._package.interface, self._package.cycle.cure_c
        turned = farthest = cure
        for celsius in temperatures:
            beyond = (celsius - farthest) * (farthest - turned)
            if beyond < 0 and abs(celsius - farthest) > _REVERSAL_K:
                turned, beyond = farthest, 0
            if beyond >= 0:  # each ramp is half a cycle, counted as it goes
                grown = (
                    abs(celsius - turned) ** interface.fatigue_exponent
                    - abs(farthest - turned) ** interface.fatigue_exponent
                )
                self._left -= grown * self._loads(celsius - cure).fatigue / (2 * interface.fatigue_cycles)
                farthest = celsius
            sensors = self._settle(celsius - cure)
            yield celsius, sensors, self.percent
