"""Follows a package through a temperature profile: strength falls, nodes release, and stress redistributes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from export.arrays import Array
from export.simulate.qfn.package import Package
from export.simulate.qfn.section import Section, Stresses

_REVERSAL_K = 5.0  # a smaller retreat, such as a chamber's ripple, does not end a ramp


class Crack:
    """The delamination of one package's interface, which grows by fatigue as its nodes are released."""

    def __init__(self, package: Package, section: Section, strength: Array | float = 1.0) -> None:
        """`strength` is each node's, relative to the nominal."""
        self._package, self._section = package, section
        self.released = np.zeros(len(section.lengths), bool)
        self._new = np.ones(len(section.lengths)) * strength
        self._left = np.ones(len(section.lengths))  # the share of its strength that fatigue has left each node
        self._solved: dict[float, Stresses] = {}

    @property
    def percent(self) -> float:
        """Of the interface's length, so that it does not depend on the mesh."""
        return 100 * float(self._section.lengths @ self.released / self._section.lengths.sum())

    def _loads(self, kelvin: float) -> tuple[Stresses, Array, Array]:
        """The stresses a kelvin on this side of the cure, and each node's two over its strengths when new."""
        sign, interface = 1.0 if kelvin > 0 else -1.0, self._package.interface
        if sign not in self._solved:
            self._solved[sign] = self._section.solve(self.released, sign)
        stresses = self._solved[sign]
        normal = np.maximum(stresses.normal, 0) / interface.normal_strength_mpa  # pressure parts nothing
        shear = abs(stresses.shear) / interface.shear_strength_mpa
        return stresses, normal / self._new, shear / self._new

    def _settle(self, kelvin: float) -> Array:
        """Release the worst node that meets equation 5, again and again; then read the sensors."""
        interface = self._package.interface
        while True:
            stresses, normal, shear = self._loads(kelvin)
            share = abs(kelvin) / np.maximum(self._left, 1e-9)
            criterion = (
                (normal * share) ** interface.normal_exponent + (shear * share) ** interface.shear_exponent
            ) * ~self.released
            if criterion.max() <= 1:
                return stresses.sensors * abs(kelvin)
            self.released[criterion.argmax()] = True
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
                load = np.hypot(*self._loads(celsius - cure)[1:])
                self._left -= grown * load**interface.fatigue_exponent / (2 * interface.fatigue_cycles)
                farthest = celsius
            sensors = self._settle(celsius - cure)
            yield celsius, sensors, self.percent
