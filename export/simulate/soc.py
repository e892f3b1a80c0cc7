"""A simulated i.MX6-like board whose cooling decays.

It is not the reference model's equation: leakage grows with temperature, and power with the square of the voltage.
Its room wanders as one did that was logged for nine months, and its load as that of four server GPUs did.
"""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal, stats
from tqdm import tqdm

from export.arrays import Array
from firmware_bridge.errors import BoardlifeError

DAY_S, YEAR_S = 86400.0, 31557600.0
COLUMNS = ("time", "temp", "cpu_load", "cpu_freq", "ambient")
HOTTEST_C, MAX_TEMP_C, ROOM_C = 85.0, 105.0, 25.0  # life ends at the index that the first two define
LAWS: dict[str, Callable[[Array], Array]] = {  # from the share of life to the share of the wear that ends it
    "none": np.zeros_like,
    "linear": lambda share: share,
    "accelerating": lambda share: share**2,
    "changing": lambda share: np.maximum(2 * share, 4 * share - 1) / 3,  # twice as fast under the heavier use
}
_LIGHT, _HEAVY = (0.7, 0.7), (1.0, 0.6)  # the beta distributions of jobs' loads
_JOB_S, _SHIFT_S, _UPTIME_S, _OFF_S = 300.0, DAY_S / 2, 30 * DAY_S, 8 * 3600.0  # means
_BURSTS = 0.2  # the share of jobs that have a load of their own, and not their shift's
_SEASON_C, _DAILY_C = 3.0, 2.0  # amplitudes
_WEATHER = 1.5, 3 * DAY_S  # a standard deviation in °C, and a correlation time
_DRAUGHT = 0.5, 60 * DAY_S  # the same, of the air at the board against that at the room's sensor
_FIRST_BOOT = 1_704_067_200.0  # 2024-01-01
_FREQUENCIES_MHZ, _VOLTS = np.array([396.0, 792.0, 996.0]), np.array([1.075, 1.175, 1.25])
_RESISTANCES = np.array([4.0, 9.0, 12.0])  # K/W: die to package, package to board, board to air
_TAUS_S = np.array([3.0, 50.0, 500.0])
_WITHOUT_FAN = np.array([1.0, 1.0, 1.75])  # on the resistances: a real Pi 3B rose by up to 29 °C
_BLOCK, _ROUNDS = 1 << 16, 8
_ROW_BYTES = 36  # in a CSV file


@dataclass(frozen=True)
class Board:
    """One simulated board: the law by which it ages, from LAWS, and the seed of its load and weather."""

    law: str = "linear"
    life_s: float = 3 * YEAR_S
    seed: int = 0
    fan_stops_s: float = math.inf  # an age


class _OrnsteinUhlenbeck:
    """An Ornstein-Uhlenbeck process, drawn block by block."""

    def __init__(self, random: np.random.Generator, period_s: float, deviation: float, tau_s: float) -> None:
        self._random, self._last = random, random.normal(0, deviation)
        self._decay, self._noise = (
            math.exp(-period_s / tau_s),
            deviation * math.sqrt(-math.expm1(-2 * period_s / tau_s)),
        )

    def draw(self, count: int) -> Array:
        noise = self._random.normal(0, self._noise, count)
        values = np.asarray(signal.lfilter([1], [1, -self._decay], noise, zi=[self._decay * self._last])[0])
        self._last = values[-1]
        return values


class _RandomHold:
    """A value that is held for random times, drawn block by block."""

    def __init__(self, random: np.random.Generator, period_s: float, mean_s: float) -> None:
        self._random, self._chance, self._last = random, -math.expm1(-period_s / mean_s), 0.5

    def hold(self, candidates: Array) -> Array:
        """Each stretch keeps the candidate value of the sample at which it begins."""
        begun = self._random.random(len(candidates)) < self._chance
        values = np.asarray(np.r_[self._last, candidates[begun]][np.cumsum(begun)])
        self._last = values[-1]
        return values


def _govern(load: Array) -> tuple[Array, Array]:
    """The frequency that an on-demand governor picks, and the power without leakage."""
    level = np.digitize(load, (30, 70))
    return _FREQUENCIES_MHZ[level], 0.3 + 1.2e-3 * _FREQUENCIES_MHZ[level] * _VOLTS[level] ** 2 * (0.15 + 0.0085 * load)


def _leakage(chip: Array) -> Array:
    return np.asarray(0.06 * np.exp(np.minimum(chip - 25, 100) / 45))


def _index(rise: Array, healthy_rise: Array) -> Array:
    return np.asarray((rise - healthy_rise) / (ROOM_C + healthy_rise) / (MAX_TEMP_C / HOTTEST_C - 1))


def _end_of_life_wear(use: tuple[float, float]) -> float:
    """The relative rise of thermal resistance at which the index, in steady states, averages 1."""
    watts = _govern(100 * stats.beta.ppf((np.arange(200) + 0.5) / 200, *use))[1]

    def rise(wear: float) -> Array:
        gain = (1 + wear) * _RESISTANCES.sum()
        return np.asarray(optimize.fixed_point(lambda x: gain * (watts + _leakage(ROOM_C + x)), gain * watts))

    return float(optimize.brentq(lambda wear: _index(rise(wear), rise(0)).mean() - 1, 0, 0.6))


def _heat(watts: Array, air: Array, resistances: Array, state: Array, period_s: float) -> Array:
    """The chip's rise over the air, given each stage's resistance at each sample.

    Leakage and temperature settle against each other; `state` moves on.
    """
    decays, rise = np.exp(-period_s / _TAUS_S), np.zeros(len(watts))
    for _ in range(_ROUNDS):
        power = watts + _leakage(air + rise)
        stages = np.array(
            [
                signal.lfilter([1 - decay], [1, -decay], r * power, zi=[decay * x])[0]
                for r, decay, x in zip(resistances.T, decays, state)
            ]
        )
        rise = stages.sum(axis=0)
    state[:] = stages[:, -1]
    return rise


def simulate_soc(board: Board, duration_s: float, period_s: float) -> Iterator[Array]:
    """Blocks of rows of COLUMNS. `duration_s` is operating time; the time column is a clock, and runs on while off."""
    random, count = np.random.default_rng(board.seed), math.ceil(duration_s / period_s)
    later_use = _HEAVY if board.law == "changing" else _LIGHT
    end_wear, state = _end_of_life_wear(later_use), np.zeros(len(_TAUS_S))
    weather, draught = _OrnsteinUhlenbeck(random, period_s, *_WEATHER), _OrnsteinUhlenbeck(random, period_s, *_DRAUGHT)
    shifts, jobs = _RandomHold(random, period_s, _SHIFT_S), _RandomHold(random, period_s, _JOB_S)
    done, restart, off_s = 0, 0, 0.0
    while done < count:
        if done == restart:
            pause = period_s * round(random.exponential(_OFF_S) / period_s) * bool(done)
            off_s, state = off_s + pause, state * np.exp(-pause / _TAUS_S)
            restart += 1 + int(random.exponential(_UPTIME_S) / period_s)
        ages = period_s * np.arange(done, min(done + _BLOCK, restart, count))
        done += len(ages)
        size, early = len(ages), ages < board.life_s / 2
        for_shifts, for_bursts = np.where(early, *(random.beta(*use, (2, size)) for use in (_LIGHT, later_use)))
        wanted = jobs.hold(np.where(random.random(size) < _BURSTS, for_bursts, shifts.hold(for_shifts)))
        load = np.clip(100 * wanted + random.normal(0, 2, size), 0, 100)
        frequency, watts = _govern(load)
        turns = 2 * np.pi * (ages + off_s)
        room = ROOM_C - _SEASON_C * np.cos(turns / YEAR_S) - _DAILY_C * np.cos(turns / DAY_S) + weather.draw(size)
        air = room + draught.draw(size)
        resistances = np.outer(1 + end_wear * LAWS[board.law](ages / board.life_s), _RESISTANCES)
        resistances[ages >= board.fan_stops_s] *= _WITHOUT_FAN
        temp = air + _heat(watts, air, resistances, state, period_s) + random.normal(0, 0.3, size)
        ambient = room + random.normal(0, 0.1, size)
        yield np.column_stack([_FIRST_BOOT + off_s + ages, temp.round(), load.round(1), frequency, ambient.round(1)])


def as_csv(rows: Array) -> str:
    """Rows of COLUMNS as lines of CSV, with no header."""
    return "".join(f"{time:.15g},{t:g},{load:g},{f:g},{room:g}\n" for time, t, load, f, room in rows.tolist())


def write_log(board: Board, duration_s: float, period_s: float, path: str) -> int:
    """Write a board's log as CSV, and return the number of rows.

    Raises BoardlifeError if the disk has no room for it.
    """
    rows = math.ceil(duration_s / period_s)
    free = shutil.disk_usage(os.path.dirname(path) or ".").free
    if rows * _ROW_BYTES > free and (os.path.isfile(path) or not os.path.exists(path)):  # a pipe takes any length
        raise BoardlifeError(
            f"{path}: {rows:,} rows take some {rows * _ROW_BYTES / 1e9:,.1f} GB, and the disk has {free / 1e9:,.1f}: "
            "shorten --duration, or lengthen --period"
        )
    with open(path, "w", encoding="ascii") as file, tqdm(None, "simulating", rows, leave=False, disable=None) as bar:
        file.write(",".join(COLUMNS) + "\n")
        for block in simulate_soc(board, duration_s, period_s):
            file.write(as_csv(block))
            bar.update(len(block))
    return rows
