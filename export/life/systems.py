"""Block diagrams from a TOML file: series, parallel, k-of-n and mixed populations (Ross and Koopmans, section 6)."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from export.arrays import Array
from export.datasets.settings_file import plain_names, read_toml
from export.life.lifetimes import FAMILIES, Lifetime, at_least, from_parameters, in_series, mixed
from export.life.saved import check_parameters, load_fit
from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError

MAX_BLOCKS, MAX_REDUNDANT, MAX_DEPTH = 1000, 200, 50
_KINDS = ("dist", "mttf", "fit", "series", "parallel", "of", "mix")
_KEYS = {"dist": ("location", "fraction"), "of": ("k", "copies"), "series": ("copies",), "parallel": ("copies",)}


@dataclass(frozen=True)
class Block:
    """A part of a reliability block diagram, or a combination of parts."""

    lifetime: Lifetime
    log_availability: float | None  # in the steady state; None unless everything in it is repaired


@dataclass(frozen=True)
class System:
    """A reliability block diagram, with all times in `unit`."""

    unit: str
    blocks: dict[str, Block]  # the whole comes last

    @property
    def whole(self) -> Block:
        """The block that stands for the whole system."""
        return list(self.blocks.values())[-1]


def _memoised(function: Callable[[Array], Array]) -> Lifetime:
    """A block that many others use is worked out once for them all."""
    last: list[Array] = []

    def log_survival(times: Array) -> Array:
        if not last or not np.array_equal(last[0], times):
            last[:] = times.copy(), function(times)
        return last[1]

    return Lifetime(log_survival)


class _Builder:
    def __init__(self, path: str, unit: str, tables: dict[str, Any]) -> None:
        self._path, self.unit, self._tables = path, unit, tables
        self.blocks: dict[str, Block] = {}
        self.used: set[str] = set()
        self._open: list[str] = []

    def _number(self, value: Any, where: str, maximum: float = 1e300, whole: bool = False) -> float:
        if (
            isinstance(value, bool)
            or not isinstance(value, (int, float))
            or not 0 < value <= maximum
            or (whole and value % 1)
        ):
            limit = f", up to {maximum:g}" if maximum < 1e300 else ""
            raise BoardlifeError(f"{where} is {value!r}: give a {'whole ' * whole}number above zero{limit}")
        return float(value)

    def _time(self, value: Any, where: str) -> float:
        if not isinstance(value, str):
            return self._number(value, where)
        if self.unit not in units.SECONDS or not value.strip()[-1:].isalpha():
            raise BoardlifeError(f'{where} is {value!r}: give a number; or a duration, with unit = "hours" at the top')
        return units.parse_duration(value) / units.SECONDS[self.unit]

    def _part(self, kind: str, table: dict[str, Any], where: str) -> Lifetime:
        if kind == "mttf":
            return from_parameters("exponential", {"scale": self._time(table["mttf"], f"{where}.mttf")})
        if kind == "dist":
            times = {key: self._time(table[key], f"{where}.{key}") for key in ("scale", "location") if table.get(key)}
            check_parameters(table["dist"], table | times, where)
            return from_parameters(table["dist"], table | times)
        saved = load_fit(os.path.join(os.path.dirname(self._path), str(table["fit"])))
        pace = units.conversion(self.unit, saved.unit) if bool(self.unit) == bool(saved.unit) else None
        if pace is None:
            theirs = saved.unit or "no unit"
            raise BoardlifeError(
                f"{where}: {saved.path} is in {theirs}, and this file in {self.unit or 'none'}: set unit"
            )
        lifetime = saved.lifetime
        return Lifetime(lambda times: lifetime.log_survival(times * pace[0]))

    def _members(self, names: Any, where: str) -> list[Block]:
        if not isinstance(names, (list, dict)) or not names or not all(isinstance(name, str) for name in names):
            raise BoardlifeError(f'{where}: name its blocks, as in series = ["a", "b"] or mix = {{ a = 0.1, b = 0.9 }}')
        self.used.update(names)
        return [self.block(name) for name in names]

    def _group(self, kind: str, table: dict[str, Any], where: str) -> Block:
        members = self._members(table[kind], f"{where}.{kind}")
        lives, ups = [m.lifetime for m in members], np.array([m.log_availability for m in members], float)
        if kind == "mix":
            shares = (
                [self._number(s, f"{where}.mix", 1) for s in table[kind].values()]
                if isinstance(table[kind], dict)
                else []
            )
            if abs(sum(shares) - 1) > 1e-6:
                raise BoardlifeError(f"{where}.mix: give each block's share, so that they sum to 1")
            return Block(mixed(np.divide(shares, sum(shares)).tolist(), lives), None)
        copies = int(self._number(table.get("copies", 1), f"{where}.copies", 1e9, whole=True))
        if kind == "series":
            life, up = in_series(lives, copies), copies * ups.sum()
        else:
            if copies * len(members) > MAX_REDUNDANT:
                raise BoardlifeError(f"{where}: more than {MAX_REDUNDANT} redundant blocks: nest them")
            k = (
                1
                if kind == "parallel"
                else int(self._number(table.get("k"), f"{where}.k", copies * len(members), True))
            )
            life = Lifetime(lambda times: at_least(k, [own.log_survival(times) for own in lives] * copies))
            up = at_least(k, list(ups) * copies)
        return Block(life, None if np.isnan(up) else float(up))

    def block(self, name: str) -> Block:
        where = f"{self._path}: {name}"
        if name in self.blocks:
            return self.blocks[name]
        if not isinstance(self._tables.get(name), dict):
            raise BoardlifeError(
                f"{where} is no block: add a section [{name}]; the only settings at the top are unit and top"
            )
        if name in self._open or len(self._open) > MAX_DEPTH:
            raise BoardlifeError(f"{where} contains itself, or lies over {MAX_DEPTH} blocks deep")
        table = plain_names(self._tables[name])
        kinds = [kind for kind in _KINDS if kind in table]
        if len(kinds) != 1:
            raise BoardlifeError(f"{where}: give just one of {', '.join(_KINDS)}")
        kind = kinds[0]
        if kind == "dist":
            table["dist"] = str(table["dist"]).lower()
        known = [kind, "size", "repair", *_KEYS.get(kind, ()), *FAMILIES.get(table.get("dist", ""), ())]
        if (unknown := table.keys() - set(known)) and table.get("dist", "weibull") in FAMILIES:
            raise BoardlifeError(f"{where}: no setting {min(unknown)} here; there are {', '.join(known)}")
        self._open.append(name)
        block = Block(self._part(kind, table, where), None) if kind in _KINDS[:3] else self._group(kind, table, where)
        self._open.pop()
        size = self._number(table.get("size", 1), f"{where}.size")
        life = _memoised(in_series([block.lifetime], size).log_survival)
        up = None if block.log_availability is None else size * block.log_availability
        if "repair" in table:
            up = -math.log1p(self._time(table["repair"], f"{where}.repair") / max(life.mean_residual(), 1e-300))
        self.blocks[name] = Block(life, up)
        return self.blocks[name]


def load_system(path: str) -> System:
    """Read a TOML file of blocks, or one saved fit. Raises BoardlifeError if it is not valid."""
    if not path.lower().endswith(".toml"):
        saved = load_fit(path)
        return System(saved.unit, {os.path.basename(path): Block(saved.lifetime, None)})
    tables = read_toml(path)
    unit, top = (
        units.canonical(str(tables.pop("unit", ""))),
        tables.pop("top") if isinstance(tables.get("top"), str) else None,
    )
    if not 0 < len(tables) <= MAX_BLOCKS:
        raise BoardlifeError(f"{path}: give from 1 to {MAX_BLOCKS:,} blocks, each as a section")
    builder = _Builder(path, unit, tables)
    for name in tables:
        builder.block(name)
    tops = [top] if top else [name for name in tables if name not in builder.used]
    if len(tops) != 1:
        raise BoardlifeError(
            f"{path}: no block holds all of {', '.join(tops[:20])}: add one, or name the whole with top"
        )
    whole = builder.block(tops[0])
    return System(unit, {name: block for name, block in builder.blocks.items() if name != tops[0]} | {tops[0]: whole})
