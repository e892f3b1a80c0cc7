"""Simulated runs to failure, each with its own package, chamber and sensors; and the nominal package's course."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from export.arrays import Array
from export.parallel import run_all
from export.simulate.qfn.cracking import Crack
from export.simulate.qfn.package import Cycle, Package, Scatter
from export.simulate.qfn.section import Section
from firmware_bridge.errors import BoardlifeError

COLUMNS = ("time", "temp", "s1", "s2", "s3", "s4", "delamination")
END_PERCENT = 90.0
MAX_SAMPLES, _BATCH = 500_000, 64
_OVERRUN = 1.4  # a run goes on for this share of its life, so that a monitor that is late is seen to be


def chamber(cycle: Cycle, scatter: Scatter, random: np.random.Generator) -> Iterator[float]:
    """Temperatures a sample apart: from the cure, and then cycling, with each dwell's level and length a little off."""
    level, time = cycle.cure_c, 0.0
    for target in itertools.cycle((cycle.cold_c, cycle.hot_c)):
        start, level = level, target + random.normal(0, scatter.dwell_c)
        ramp = cycle.ramp_s * abs(level - start) / (cycle.hot_c - cycle.cold_c)
        end = ramp + cycle.dwell_s * (1 + scatter.dwell_tolerance * random.uniform(-1, 1))
        while time < end:
            yield level if time >= ramp else start + (level - start) * time / ramp
            time += cycle.sample_s
        time -= end


def _run_to_failure(crack: Crack, temperatures: Iterator[float], overrun: float) -> Array:
    """Rows of temperature, the sensors and the percentage."""
    rows, last = [], MAX_SAMPLES
    for celsius, sensors, percent in crack.follow(temperatures):
        rows.append((celsius, *sensors, percent))
        if percent >= END_PERCENT:
            last = min(last, int(overrun * len(rows)))
            if len(rows) >= last:
                return np.array(rows)
        elif len(rows) >= MAX_SAMPLES:
            break
    raise BoardlifeError(
        f"the package is only {crack.percent:.0f} % delaminated after {len(rows):,} samples: "
        "lower the interface's strength or fatigue_cycles, or widen the cycle"
    )


def simulate_run(package: Package, seed: int, number: int, profile: tuple[Array, Array] | None = None) -> Array:
    """Rows of COLUMNS. A `profile` of times and temperatures is repeated in place of the chamber's cycle."""
    random, scatter, g = np.random.default_rng([seed, number]), package.scatter, package.geometry
    attach, mould = (
        np.array([g.attach_thickness, g.package_thickness - g.pad_thickness])
        * scatter.thickness_tolerance
        * random.uniform(-1, 1, 2)
    )
    built = replace(
        g, attach_thickness=g.attach_thickness + attach, package_thickness=g.package_thickness + attach + mould
    )
    section = Section(replace(package, geometry=built))
    places = np.cumsum(section.lengths)
    smoothing = np.exp(-(((places[:, None] - places) / scatter.local_length) ** 2))
    local = smoothing @ random.normal(size=len(places)) / np.linalg.norm(smoothing, axis=1)
    strength = np.exp(scatter.package_strength * random.normal() + scatter.local_strength * local)
    temperatures = itertools.cycle(profile[1].tolist()) if profile else chamber(package.cycle, scatter, random)
    rows = _run_to_failure(Crack(package, section, strength), temperatures, _OVERRUN)
    rows[:, 0] += random.normal(0, scatter.thermometer_noise_c, len(rows))
    share_of_cycle = package.cycle.sample_s / (2 * (package.cycle.ramp_s + package.cycle.dwell_s))
    rows[:, 1:5] *= 1 + random.normal(0, scatter.sensor_gain, 4)
    rows[:, 1:5] += np.cumsum(random.normal(0, scatter.sensor_drift_mpa * share_of_cycle**0.5, (len(rows), 4)), axis=0)
    rows[:, 1:5] += random.normal(0, scatter.sensor_offset_mpa, 4) + random.normal(
        0, scatter.sensor_noise_mpa, (len(rows), 4)
    )
    steps = np.diff(profile[0], append=2 * profile[0][-1] - profile[0][-2]) if profile else [package.cycle.sample_s]
    return np.column_stack([np.r_[0, np.cumsum(np.resize(steps, len(rows) - 1))], rows])


def write_runs(
    package: Package, count: int, seed: int, folder: str, profile: tuple[Array, Array] | None = None
) -> dict[str, float]:
    """Each file written, and its package's life in seconds."""
    lives = {}
    for first in range(0, count, _BATCH):
        jobs = [(package, seed, number, profile) for number in range(first, min(first + _BATCH, count))]
        for number, rows in enumerate(run_all(simulate_run, jobs, "simulating"), first + 1):
            path = os.path.join(folder, f"run_{number:0{max(2, len(str(count)))}d}.csv")
            np.savetxt(path, rows, ["%.10g", *["%.2f"] * 5, "%.3f"], ",", header=",".join(COLUMNS), comments="")
            lives[path] = float(rows[np.argmax(rows[:, -1] >= END_PERCENT), 0])
    return lives


@functools.cache
def nominal_course(package: Package) -> tuple[Array, Array]:
    """Cycles, and the percentage that each release brought the nominal package to. It knows no run's scatter."""
    cycle, steps = package.cycle, 8
    ramps = np.r_[
        np.linspace(cycle.hot_c, cycle.cold_c, steps, endpoint=False),
        np.linspace(cycle.cold_c, cycle.hot_c, steps, endpoint=False),
    ]
    percent = _run_to_failure(Crack(package, Section(package)), itertools.cycle(ramps.tolist()), _OVERRUN)[:, -1]
    changes = np.flatnonzero(np.diff(percent, prepend=0))
    return np.r_[0, (changes + 1) / len(ramps)], np.r_[0, percent[changes]]
