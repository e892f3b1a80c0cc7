"""The Arrhenius law, which life fits and wear models share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from export.arrays import Array

BOLTZMANN_EV = constants.value("Boltzmann constant in eV/K")


def arrhenius(temp: ArrayLike, activation_energy: float) -> Array:
    """The natural logarithm of the rate at `temp` in °C, up to a constant. The energy is in eV."""
    return np.asarray(-activation_energy / BOLTZMANN_EV / (np.asarray(temp) + constants.zero_Celsius))
