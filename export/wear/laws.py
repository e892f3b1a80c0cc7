"""Each law as the natural logarithm of damage, up to the constant that its anchor sets.

Temperatures are °C, times seconds, voltages V and frequencies MHz.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from export.arrays import Array
from export.datasets.settings_file import setting
from export.life.arrhenius import arrhenius

DWELLS_S = (60.0, 86400.0)  # beyond these a dwell counts as no shorter or longer


@dataclass(frozen=True)
class Fatigue:
    """Norris and Landzberg (1969); with no energy and no dwell exponent, Coffin-Manson (Samavatian et al., Eq. 1)."""

    exponent: float = setting(0, 0.5, 12)
    dwell_exponent: float = setting(0, 0, 1)
    activation_energy: float = setting(0, 0, 2)

    def of_cycle(self, swing: ArrayLike, hottest: ArrayLike, dwell: ArrayLike) -> Array:
        """The logarithm of the damage of one cycle."""
        slowness = self.dwell_exponent * np.log(np.clip(np.asarray(dwell), *DWELLS_S))
        return np.asarray(self.exponent * np.log(swing) + slowness + arrhenius(hottest, self.activation_energy))


@dataclass(frozen=True)
class Creep:
    """Garofalo's rate of strain, and Monkman-Grant's time to rupture (Samavatian et al. 2020, Eqs. 3 and 2).

    The stress is a steady load and a thermal mismatch, at right angles.
    """

    stress_factor: float = setting(0, 1e-4, 1)  # 1/MPa
    stress_exponent: float = setting(0, 1, 12)
    activation_energy: float = setting(0, 0, 2)
    rupture_exponent: float = setting(1, 0.3, 2)
    steady_stress: float = setting(0, 0.5, 100)  # MPa
    stress_per_degree: float = setting(0, 0, 0.5)
    stress_free: float = setting(0, -70, 250)

    def of_mismatch(self, degrees: ArrayLike) -> Array:
        """The stress's term, in a joint that is this far from the temperature at which it has no thermal stress."""
        stress = np.hypot(self.steady_stress, self.stress_per_degree * np.asarray(degrees))
        return np.asarray(self.stress_exponent * np.log(np.sinh(self.stress_factor * stress)) / self.rupture_exponent)

    def of_heat(self, temp: ArrayLike) -> Array:
        """The Arrhenius term."""
        return np.asarray(arrhenius(temp, self.activation_energy) / self.rupture_exponent)

    def of_temperature(self, temp: ArrayLike) -> Array:
        """The logarithm of the rate of damage, in a joint whose stress never relaxes."""
        return self.of_mismatch(np.asarray(temp) - self.stress_free) + self.of_heat(temp)


@dataclass(frozen=True)
class Silicon:
    """Arrhenius, times laws of voltage, frequency and stress: the form that the mechanisms of a chip share.

    They are electromigration, stress voiding, TDDB, NBTI and hot-carrier injection (Djedidi et al. 2021, section 3).
    """

    activation_energy: float = setting(0, -0.5, 2.5)
    voltage_factor: float = setting(0, 0, 60)  # 1/V, in an exponential
    voltage_exponent: float = setting(0, 0, 60)
    frequency_exponent: float = setting(0, 0, 4)
    stress_exponent: float = setting(0, 0, 6)
    stress_free: float = setting(227, 210, 600)

    def of_temperature(self, temp: ArrayLike) -> Array:
        """The temperature's term in the logarithm of the rate of damage."""
        stress = self.stress_exponent * np.log(self.stress_free - np.asarray(temp))
        return np.asarray(stress + arrhenius(temp, self.activation_energy))

    def of_voltage(self, volts: ArrayLike) -> Array:
        """The voltage's term."""
        return np.asarray(self.voltage_factor * np.asarray(volts) + self.voltage_exponent * np.log(volts))

    def of_frequency(self, mhz: ArrayLike) -> Array:
        """The frequency's term."""
        return np.asarray(self.frequency_exponent * np.log(mhz))


@dataclass(frozen=True)
class Cycle:
    """A chamber's trapezoid. The dwell and the ramp are each one's length."""

    cold: float
    hot: float
    dwell: float
    ramp: float

    @property
    def period(self) -> float:
        return 2 * (self.dwell + self.ramp)

    def temperatures(self, lag: float = 0.0, count: int = 4000) -> Array:
        """Evenly spread over one period, as they settle behind a first-order lag of this many seconds."""
        corners = np.cumsum([0, self.ramp, self.dwell, self.ramp, self.dwell])
        times = (np.arange(count) + 0.5) / count * self.period
        temps = np.interp(times, corners, [self.cold, self.hot, self.hot, self.cold, self.cold])
        if not lag:
            return temps
        response = 1 / (1 + 2j * np.pi * lag * fft.rfftfreq(count, self.period / count))
        return np.asarray(fft.irfft(fft.rfft(temps) * response, count))
