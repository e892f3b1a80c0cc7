"""A simulated SoC on a board. It is not the reference model's equation: leakage grows with temperature."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from export.arrays import Array

DAY_S, YEAR_S = 86400.0, 31557600.0
_FREQUENCIES_MHZ, _VOLTS = np.array([396.0, 792.0, 996.0]), np.array([1.075, 1.175, 1.25])
_RESISTANCES = (4.0, 9.0, 12.0)  # K/W: die to package, package to board, board to air
_TAUS_S = (3.0, 50.0, 500.0)


@dataclass(frozen=True)
class SocLog:
    time: Array  # seconds
    temp: Array  # in steps of 1 °C
    cpu_load: Array
    cpu_freq: Array
    ambient: Array


def simulate_soc(duration_s: float, period_s: float, wear: Array | float, seed: int) -> SocLog:
    """`wear` is the relative rise of thermal resistance: one number, or one a sample."""
    random = np.random.default_rng(seed)
    time = np.arange(0, duration_s, period_s)
    jobs = np.cumsum(random.random(len(time)) < -math.expm1(-period_s / 600))
    load = np.clip(random.beta(0.7, 0.7, jobs[-1] + 1)[jobs] * 100 + random.normal(0, 2, len(time)), 0, 100)
    gear = np.digitize(load, (30, 70))  # the governor
    seasons = 4 * np.sin(2 * np.pi * time / YEAR_S) + 3 * np.sin(2 * np.pi * time / DAY_S)
    ambient = 25 + seasons
    switching = 1.2e-3 * _FREQUENCIES_MHZ[gear] * _VOLTS[gear] ** 2 * (0.15 + 0.85 * load / 100)
    keeps = [math.exp(-period_s / tau) for tau in _TAUS_S]
    rises, temp, chip = [0.0] * len(keeps), np.empty(len(time)), float(ambient[0])
    for i, (watts, room, aged) in enumerate(zip(switching.tolist(), ambient.tolist(), (1 + wear + 0 * time).tolist())):
        before = rises
        for _ in range(2):  # leakage and temperature settle against each other within a long step
            power = (0.3 + watts + 0.06 * math.exp(min(chip - 25, 100) / 45)) * aged
            rises = [x * keep + power * r * (1 - keep) for x, keep, r in zip(before, keeps, _RESISTANCES)]
            chip = room + sum(rises)
        temp[i] = chip
    measured = (temp + random.normal(0, 0.3, len(time))).round()
    return SocLog(
        time, measured, load.round(1), _FREQUENCIES_MHZ[gear], (ambient + random.normal(0, 0.1, len(time))).round(1)
    )
