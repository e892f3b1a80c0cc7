"""The life of a wafer-level package's corner ball under −40 to 125 °C cycles: a reduced-order model.

The chip and the board expand unequally. Their own give, the stress buffer's shear and the ball share that
mismatch, in series. The ball follows Chaboche's kinematic hardening, and its plastic strain in a settled
cycle gives the life by Coffin-Manson. Constants are from Su and Chiang (2022) unless marked as assumed.

It agrees with their tests only for the chip that it is calibrated on. Their tables cannot mend that: WLP-1 and WLP-5
differ there in size alone, and the larger lasts 2.8 times as long. Each vehicle's pads, buffer and board are not given.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from export.arrays import Array

# Table 4: kelvin; yield stress, MPa; hardening modulus C, MPa; its rate of decrease γ.
CHABOCHE = np.array(
    [(233, 47.64, 8894.8, 639.2), (253, 38.87, 8573.3, 660.0), (313, 24.06, 6011.4, 625.3),
     (353, 18.12, 5804.2, 697.7), (395, 14.31, 4804.6, 699.9)]
)  # fmt: skip
_CHIP_MPA, _CHIP_CTE, _BUFFER_SHEAR_MPA = 150e3, 2.62e-6, 2e3 / (2 * 1.33)
_SOLDER_MPA, _BOARD_MPA, _BOARD_CTE, _BOARD_MM = 30e3, 18e3, 16e-6, 1.0  # assumed
_PAD_SHARE, _BUFFER_UM = 0.84, 18.75  # assumed for the test vehicles: the middle of the design ranges
_COLD_K, _HOT_K, _STEPS, _CYCLES = 233.15, 398.15, 24, 8

PARAMETERS = ("upper_pad_mm", "lower_pad_mm", "chip_thickness_mm", "buffer_thickness_um")
_MINIMA, _MAXIMA = (0.18, 0.18, 0.15, 5.0), (0.24, 0.24, 0.45, 32.5)
_TEST_GRID = (  # Table 11
    (0.184, 0.194, 0.205, 0.219, 0.226, 0.234),
    (0.184, 0.194, 0.205, 0.219, 0.226, 0.234),
    (0.174, 0.221, 0.289, 0.341, 0.379, 0.426),
    (7.25, 12.55, 17.95, 22.65, 27.35, 30.35),
)


@dataclass(frozen=True)
class Vehicle:
    """Tables 1 and 2. Lengths are in mm."""

    name: str
    chip_side: float
    chip_thickness: float
    ball: float
    pitch: float
    corner: float  # from the centre to the outermost ball under the chip, along one side
    cycles: int  # as tested

    @property
    def design(self) -> Array:
        """This vehicle as one row of PARAMETERS."""
        return np.array([[_PAD_SHARE * self.ball, _PAD_SHARE * self.ball, self.chip_thickness, _BUFFER_UM]])

    @property
    def in_range(self) -> bool:
        """Whether the model holds for this vehicle: it has the chip of the calibration."""
        return (self.chip_side, self.chip_thickness) == (BASE.chip_side, BASE.chip_thickness)


VEHICLES = (
    Vehicle("WLP-1", 5.3, 0.33, 0.25, 0.4, 2.0, 318),
    Vehicle("WLP-2", 4.0, 0.33, 0.25, 0.4, 1.8, 1013),
    Vehicle("WLP-3", 4.0, 0.33, 0.18, 0.3, 1.65, 587),
    Vehicle("WLP-4", 4.0, 0.33, 0.20, 0.3, 1.65, 876),
    Vehicle("WLP-5", 6.0, 0.33, 0.25, 0.4, 2.6, 904),
    Vehicle("FO-WLP", 10.0, 0.10, 0.25, 0.4, 4.8, 249),
)
BASE = VEHICLES[1]


def standoff(ball: float, upper: Array, lower: Array) -> Array:
    """The height of the spherical segment between the pads that holds the ball's volume (Cardano's formula)."""
    p, q = (upper**2 + lower**2) / 4, ball**3 / 2
    root = np.sqrt(q**2 + p**3)
    return np.asarray(np.cbrt(q + root) + np.cbrt(q - root))


def plastic_strain(strain_per_k: Array, modulus: Array, table: Array = CHABOCHE) -> Array:
    """The plastic strain gathered in the last of several cycles, by return mapping."""
    up = np.linspace(_COLD_K, _HOT_K, _STEPS + 1)
    plastic, back, gathered = np.zeros((3, len(modulus)))
    for _ in range(_CYCLES):
        gathered = np.zeros(len(modulus))
        for kelvin in (*up[1:], *up[-2::-1]):
            yielding, hardening, rate = (np.interp(kelvin, table[:, 0], column) for column in table.T[1:])
            trial = modulus * (strain_per_k * (kelvin - (_COLD_K + _HOT_K) / 2) - plastic)
            sign, flow = np.sign(trial - back), np.zeros(len(modulus))
            reserve = hardening / rate - sign * back  # how much the back stress can still rise
            for _ in range(5):  # Newton's method
                left = reserve * np.exp(-rate * flow)
                excess = sign * (trial - back) - modulus * flow - (reserve - left) - yielding
                flow = np.maximum(flow + excess / (modulus + rate * left), 0)
            back = back - sign * reserve * np.expm1(-rate * flow)
            plastic, gathered = plastic + sign * flow, gathered + flow
    return np.asarray(gathered)


def _corner_strain(vehicle: Vehicle, designs: Array) -> Array:
    upper, lower, chip, buffer_um = designs.T
    height, distance = standoff(vehicle.ball, upper, lower), np.sqrt(2) * vehicle.corner
    upper_area, area = np.pi * upper**2 / 4, np.pi / 2 / (upper**-2 + lower**-2)
    # mm a newton: a strip one pitch wide of each plate stretches. The balls between keep them from bending apart.
    plates = distance / vehicle.pitch * (1 / (_CHIP_MPA * chip) + 1 / (_BOARD_MPA * _BOARD_MM))
    compliance = plates + buffer_um / 1000 / (_BUFFER_SHEAR_MPA * upper_area)
    modulus = 1 / (1 / _SOLDER_MPA + area * compliance / (3 * height))
    strain = plastic_strain((_BOARD_CTE - _CHIP_CTE) * distance / (np.sqrt(3) * height), modulus)
    return np.asarray(strain * area / upper_area)  # the crack is at the chip's side, whose neck takes its share


@functools.cache
def concentration() -> float:
    """The one fitted constant: the strain at the ball's corner over its neck's, such that WLP-2 lasts as tested."""
    return float((BASE.cycles / 0.235) ** (-1 / 1.75) / _corner_strain(BASE, BASE.design)[0])


def life(designs: Array, vehicle: Vehicle = BASE) -> Array:
    """Cycles, for rows of PARAMETERS (equation 1)."""
    return np.asarray(0.235 * (concentration() * _corner_strain(vehicle, designs)) ** -1.75)


def vehicle_life(vehicle: Vehicle) -> float:
    """A test vehicle's simulated cycles."""
    return float(life(vehicle.design, vehicle)[0])


def vehicle_error(vehicle: Vehicle) -> float:
    """How far a vehicle's simulated life is above its tested life, in per cent."""
    return 100 * (vehicle_life(vehicle) / vehicle.cycles - 1)


def describe_range() -> str:
    """Where the model holds and how far it errs, by the vehicles that it is not calibrated on."""
    inside = [vehicle for vehicle in VEHICLES if vehicle.in_range]
    worst = max(abs(vehicle_error(vehicle)) for vehicle in inside)
    outside = [vehicle_error(vehicle) for vehicle in VEHICLES if not vehicle.in_range]
    balls = [vehicle.ball for vehicle in inside]
    return (
        f"Range: a {BASE.chip_side:g} mm chip, {BASE.chip_thickness:g} mm thick, on balls of {min(balls):g} to "
        f"{max(balls):g} mm. There it errs by up to {worst:.0f} % in {len(inside) - 1} tests.\n"
        f"On larger chips it errs by {min(outside):+.0f} to {max(outside):+.0f} %."
    )


def paper_designs() -> Array:
    """The grids of 4 to 8 levels (Tables 6 to 10), and the test grid, each design once."""
    grids = [np.linspace(_MINIMA, _MAXIMA, levels).T for levels in range(4, 9)]
    rows = [row for axes in (*grids, np.array(_TEST_GRID)) for row in itertools.product(*axes)]
    return np.unique(np.round(rows, 6), axis=0)


def choose_designs(count: int | None, seed: int) -> Array:
    """The paper's designs in random order: all, or some, or with more drawn evenly from their ranges."""
    random = np.random.default_rng(seed)
    designs = random.permutation(paper_designs())[:count]
    more = random.uniform(_MINIMA, _MAXIMA, ((count or len(designs)) - len(designs), len(PARAMETERS)))
    return np.vstack([designs, more.round(6)])
