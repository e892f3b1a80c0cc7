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
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.units import SECONDS, parse_duration

RAINFLOW, CREEP = "solder_fatigue", "solder_creep"
PRESETS = ("SAC305", "SnPb", "CMOS")
USUAL = ("SAC305", "CMOS")
_TEST_KEYS = ("life", "dwell", "ramp", "law", "surrogate", "design", "fit")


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

    def per_cycle(self, cycle: Cycle) -> float:
        """The logarithm of a cycle's damage, at the anchor's voltage and frequency."""
        if isinstance(self.law, Fatigue):
            return self.level + float(self.law.of_cycle(cycle.hot - cycle.cold, cycle.hot, cycle.dwell))
        logs = self.law.of_temperature(cycle.temperatures())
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


def _preset(name: object, where: str) -> dict[str, Any]:
    if not isinstance(name, str) or name.lower() not in map(str.lower, PRESETS):
        raise BoardlifeError(f"{where}: no preset {name!r}; there are {', '.join(PRESETS)}")
    return read_toml(str(Path(__file__).with_name("presets") / f"{name.lower()}.toml"))


def _seconds(value: object, where: str) -> float:
    if not isinstance(value, str) or not value.strip()[-1:].isalpha():
        raise BoardlifeError(f'{where} is {value!r}: give a duration with its unit, such as "15min"')
    return parse_duration(value)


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
    anchor, table = borrowed_life(parse_anchor(table["life"], f"{place}.life"), table, place, folder)
    if name == RAINFLOW and anchor.cold == anchor.hot:
        raise BoardlifeError(f'{place}.life must be a test of cycles, such as "1,013 cycles of -40 to 125 °C"')
    dwell, ramp = (_seconds(table.get(key, "15min"), f"{place}.{key}") for key in ("dwell", "ramp"))
    scatter = override(Scatter(), {key: table[key] for key in vars(Scatter()) if key in table}, where, f"{name}.")
    test = Cycle(anchor.cold, anchor.hot, dwell, ramp)
    return Mechanism(name, _law(name, table, anchor, where), anchor, test, scatter)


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


def _sections(own: Mapping[str, Any], presets: Sequence[str], where: str) -> dict[str, dict[str, Any]]:
    """A section takes what it leaves out from the presets named, or else from the usual ones; but never a life."""
    usual = {name: table for preset in USUAL for name, table in _preset(preset, where).items()}
    sections = {name: table for preset in presets for name, table in _preset(preset, where).items()}
    for name, table in own.items():
        if name not in usual or not isinstance(table, dict):
            raise BoardlifeError(f"{where}: no section [{name}]; there are presets, gate, {', '.join(usual)}")
        table, defaults = plain_names(table), {key: value for key, value in usual[name].items() if key != "life"}
        if "share" in table and (name != CREEP or "life" in table):
            raise BoardlifeError(f"{where}: {name}.share is only for {CREEP}, in place of its life")
        sections[name] = sections.get(name, defaults) | table
    return {name: sections[name] for name in usual if name in sections}


def load_model(path: str | None, presets: Sequence[str] = ()) -> Model:
    """The mechanisms of a user's TOML file and of the presets; the usual ones if neither is given."""
    own, where = plain_names(read_toml(path)) if path else {}, path or "--preset"
    named = own.pop("presets", own.pop("preset", []))
    presets = [*(named if isinstance(named, list) else [named]), *presets] or ([] if path else USUAL)
    gate = override(Counting(), {"gate": own.pop("gate")} if "gate" in own else {}, where).gate
    sections, found = _sections(own, presets, where), dict[str, Mechanism]()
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
        found[name] = _anchored(mechanism, mechanism.scatter.share if shared else 1.0)
    if RAINFLOW in found and CREEP in found:
        _as_one_joint(found, where)
    return Model(list(found.values()), gate, presets)
