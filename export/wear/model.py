"""A wear model from its TOML file and the presets: each mechanism's law, scaled so that its anchor uses one life."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from export.datasets.settings_file import override, plain_names, read_toml, setting
from export.wear.anchors import Anchor, parse_anchor
from export.wear.borrowed import borrowed_life
from export.wear.laws import Creep, Cycle, Fatigue, Silicon
from export.wear.ratings import Rating, rated_sections
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.units import SECONDS, parse_duration

RAINFLOW, CREEP = "solder_fatigue", "solder_creep"
PRESETS = ("SAC305", "SnPb", "CMOS", "iMX6")
USUAL = ("SAC305", "CMOS")
_TEST_KEYS = ("life", "dwell", "ramp", "law", "surrogate", "design", "fit", "relaxation")
_NOT_INHERITED = ("life", "margin", "relaxation")  # by a section whose preset is not named
_MAX_TIME_CONSTANT_S = 30 * 86400.0


@dataclass(frozen=True)
class Scatter:
    shape: float = setting(2, 0.1, 50)
    failed: float = setting(
        -math.expm1(-1), 1e-6, 0.99
    )  # by the anchor's life; by default it is the characteristic one
    share: float = setting(0, 0.001, 0.999)  # for creep with no life of its own


@dataclass(frozen=True)
class Counting:
    gate: float = setting(2, 0, 50)


@dataclass(frozen=True)
class Mechanism:
    name: str
    law: Fatigue | Creep | Silicon
    anchor: Anchor
    test: Cycle
    scatter: Scatter
    level: float = 0.0  # added to the law, it gives the logarithm of the damage of a cycle, or of a second
    lag: float = 0.0  # seconds by which the joints follow the sensor
    relaxation: float = 0.0  # seconds in which a joint's thermal stress decays; with 0 it never does
    gate: float = 0.0  # °C; a dwell is the time within this of the extreme

    @property
    def is_solder(self) -> bool:
        return self.name in (RAINFLOW, CREEP)

    def per_second(self, temp: float) -> float:
        """The logarithm of a second's damage at a steady temperature, at the anchor's voltage and frequency."""
        if isinstance(self.law, Fatigue):
            return -math.inf
        if isinstance(self.law, Creep) and self.relaxation:
            return self.level + float(self.law.of_mismatch(0.0) + self.law.of_heat(temp))
        return self.level + float(self.law.of_temperature(temp))

    def per_cycle(self, cycle: Cycle) -> float:
        """The logarithm of a cycle's damage, at the anchor's voltage and frequency."""
        temps = cycle.temperatures(self.lag)
        if isinstance(self.law, Fatigue):
            dwell = cycle.period * np.mean(temps >= temps.max() - self.gate) if self.lag and self.gate else cycle.dwell
            return self.level + float(self.law.of_cycle(np.ptp(temps), temps.max(), dwell))
        if isinstance(self.law, Creep) and self.relaxation:
            logs = self.law.of_mismatch(temps - cycle.temperatures(self.relaxation)) + self.law.of_heat(temps)
        else:
            logs = self.law.of_temperature(temps)
        return self.level + float(special.logsumexp(logs, b=cycle.period / len(logs)))

    @property
    def test_cycles(self) -> float:
        assert self.anchor.count
        unit = self.anchor.unit
        return self.anchor.count * (SECONDS[unit] / self.test.period if unit in SECONDS else 1.0)


@dataclass(frozen=True)
class Model:
    mechanisms: list[Mechanism]
    gate: float
    presets: Sequence[str]  # whose lives it uses
    rating: Rating | None  # of the chip, if any mechanism takes its life from one

    def steady_life(self, temp: float) -> float:
        """Seconds at a steady temperature until the first part is worn out; infinite if none wears."""
        fastest = max(mechanism.per_second(temp) for mechanism in self.mechanisms)
        return math.exp(-fastest) if fastest > -700 else math.inf


def _preset(name: object, where: str) -> dict[str, Any]:
    plain = str(name).lower().replace(".", "")
    if plain not in map(str.lower, PRESETS):
        raise BoardlifeError(f"{where}: no preset {name!r}; there are {', '.join(PRESETS)}")
    own = read_toml(str(Path(__file__).with_name("presets") / f"{plain}.toml"))
    return _preset(own.pop("preset"), where) | own if "preset" in own else own


def _merged(presets: Sequence[str], where: str) -> dict[str, Any]:
    return {key: value for preset in presets for key, value in _preset(preset, where).items()}


def _seconds(value: object, where: str) -> float:
    if not isinstance(value, str) or not value.strip()[-1:].isalpha():
        raise BoardlifeError(f'{where} is {value!r}: give a duration with its unit, such as "15min"')
    return parse_duration(value)


def _time_constant(value: object, where: str) -> float:
    seconds = 0.0 if value in (0, "0s") else _seconds(value, where)
    if seconds > _MAX_TIME_CONSTANT_S:
        raise BoardlifeError(f"{where} is {value!r}: it may be 30 days at most")
    return seconds


def _law(name: str, table: dict[str, Any], anchor: Anchor, where: str) -> Fatigue | Creep | Silicon:
    numbers = {key: value for key, value in table.items() if key not in (*_TEST_KEYS, *vars(Scatter()))}
    if anchor.activation_energy is not None:
        numbers["activation_energy"] = anchor.activation_energy
    law = str(table.get("law", "norris-landzberg")).lower().replace("_", "-").replace(" ", "-")
    if law not in ("norris-landzberg", "coffin-manson") or ("law" in table and name != RAINFLOW):
        raise BoardlifeError(f'{where}: only {RAINFLOW} has a choice of law: "norris-landzberg" or "coffin-manson"')
    if law == "coffin-manson":
        numbers |= {"dwell_exponent": 0, "activation_energy": anchor.activation_energy or 0}
    blank = Fatigue() if name == RAINFLOW else Creep() if name == CREEP else Silicon()
    return override(blank, numbers, where, f"{name}.", ("life", "shape", "failed"))


def _mechanism(name: str, table: dict[str, Any], where: str, folder: str) -> Mechanism:
    place = f"{where}: {name}"
    if "life" not in table:
        raise BoardlifeError(f'{place} needs its anchor, such as life = "100,000 hours at 105 °C"')
    stated = table["life"] if isinstance(table["life"], Anchor) else parse_anchor(table["life"], f"{place}.life")
    anchor, table = borrowed_life(stated, table, place, folder)
    if name == RAINFLOW and anchor.cold == anchor.hot:
        raise BoardlifeError(f'{place}.life must be a test of cycles, such as "1,013 cycles of -40 to 125 °C"')
    dwell, ramp = (_seconds(table.get(key, "15min"), f"{place}.{key}") for key in ("dwell", "ramp"))
    scatter = override(Scatter(), {key: table[key] for key in vars(Scatter()) if key in table}, where, f"{name}.")
    test = Cycle(anchor.cold, anchor.hot, dwell, ramp)
    if "relaxation" in table and name != CREEP:
        raise BoardlifeError(f"{place}.relaxation is only for {CREEP}")
    relaxation = _time_constant(table.get("relaxation", 0), f"{place}.relaxation")
    return Mechanism(name, _law(name, table, anchor, where), anchor, test, scatter, relaxation=relaxation)


def _anchored(mechanism: Mechanism, share: float = 1.0) -> Mechanism:
    return replace(mechanism, level=math.log(share / mechanism.test_cycles) - mechanism.per_cycle(mechanism.test))


def _as_one_joint(found: dict[str, Mechanism], where: str) -> None:
    """Creep and fatigue add, and a test of cycles ends by both."""
    fatigue, creep = found[RAINFLOW], found[CREEP]
    by_creep = fatigue.test_cycles * np.exp(creep.per_cycle(fatigue.test))
    if by_creep > 0.9995:
        raise BoardlifeError(
            f"{where}: by {CREEP}.life, creep alone would end the fatigue test: "
            "check both lives, or give creep a share of that test in place of a life"
        )
    found[RAINFLOW] = _anchored(replace(fatigue, level=0.0), 1 - by_creep)
    found[CREEP] = replace(creep, scatter=fatigue.scatter)


def _sections(own: Mapping[str, Any], preset: Mapping[str, Any], where: str) -> dict[str, dict[str, Any]]:
    """A section takes what it leaves out from the presets named, or else from the usual ones; but never a life."""
    usual = {name: table for name, table in _merged(USUAL, where).items() if isinstance(table, dict)}
    sections = {name: table for name, table in preset.items() if name in usual}
    for name, table in own.items():
        if name not in usual or not isinstance(table, dict):
            raise BoardlifeError(f"{where}: no section [{name}]; there are presets, gate, lag, {', '.join(usual)}")
        table = plain_names(table)
        defaults = {key: value for key, value in usual[name].items() if key not in _NOT_INHERITED}
        if "share" in table and (name != CREEP or "life" in table):
            raise BoardlifeError(f"{where}: {name}.share is only for {CREEP}, in place of its life")
        inherited = sections.get(name, defaults)
        if "life" in table:  # a life of its own owes nothing to the rating
            inherited = {key: value for key, value in inherited.items() if key != "margin"}
        if "stress_free" in table:  # a fixed stress-free temperature is a stress that does not relax
            inherited = {key: value for key, value in inherited.items() if key != "relaxation"}
        sections[name] = inherited | table
    return {name: sections[name] for name in usual if name in sections}


def load_model(
    path: str | None, presets: Sequence[str] = (), rating: str | None = None, failed: float | None = None
) -> Model:
    """The mechanisms of a user's TOML file and of the presets; the usual ones if neither is given.

    `rating` and `failed` replace those of the chip's preset. Raises BoardlifeError for a mistake in any of them.
    """
    own, where = plain_names(read_toml(path)) if path else {}, path or "--preset"
    named = own.pop("presets", own.pop("preset", []))
    presets = [*(named if isinstance(named, list) else [named]), *presets] or ([] if path else USUAL)
    gate = override(Counting(), {"gate": own.pop("gate")} if "gate" in own else {}, where).gate
    preset = _merged(presets, where)
    if rating is not None and "rating" not in preset:
        preset |= _preset("CMOS", where)
    lag = _time_constant(own.pop("lag", preset.get("lag", 0)), f"{where}: lag")
    sections, found = _sections(own, preset, where), dict[str, Mechanism]()
    chip = None
    if "rating" in preset and any("margin" in table for table in sections.values()):
        chip = Rating(preset["rating"] if rating is None else rating, failed or preset["failed"])
        sections |= rated_sections(sections, chip, where)
    elif rating is not None or failed is not None:
        raise BoardlifeError("--rating and --failed are for a chip's mechanisms without a life, and the model has none")
    if not sections:
        raise BoardlifeError(
            f'{where}: no mechanism: add presets = ["SAC305", "CMOS"], or a section such as [{RAINFLOW}]'
        )
    for name, table in sections.items():
        shared = name == CREEP and "life" not in table and RAINFLOW in found
        if shared:  # its law is its own, and its test is the fatigue's
            own_law = _mechanism(name, table | {"life": "1 h at 25 °C"}, where, "")
            mechanism = replace(own_law, anchor=found[RAINFLOW].anchor, test=found[RAINFLOW].test)
        else:
            mechanism = _mechanism(name, table, where, os.path.dirname(where))
        if mechanism.is_solder:
            mechanism = replace(mechanism, lag=lag, gate=gate)
        found[name] = _anchored(mechanism, mechanism.scatter.share if shared else 1.0)
    if RAINFLOW in found and CREEP in found:
        _as_one_joint(found, where)
    unanchored = [name for name in presets if rating is None or "rating" not in _preset(name, where)]
    return Model(list(found.values()), gate, unanchored, chip)
