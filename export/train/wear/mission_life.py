"""What a logged mission says about a wear monitor: its supplies' ranges, and the life that repeating it would give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.bundle.reader import Bundle
from export.arrays import Array
from export.train.wear.monitor import Supply, mission_damages
from export.wear.model import Model
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

SUPPLY_UNITS = {"voltage": "V", "frequency": "MHz"}
_MAX_SUPPLY = {"voltage": 20.0, "frequency": 20_000.0}  # more is a column in smaller units, not a chip's supply


def _supply(column: Column, logged: float, model: Model, warn: Warn) -> Supply:
    kind = next(option for option, unit in SUPPLY_UNITS.items() if unit == column.unit)
    stated = [value for mechanism in model.mechanisms if (value := getattr(mechanism.anchor, kind))]
    usual = max(stated, default=logged)
    if not usual > 0:
        raise BoardlifeError(f"--{kind}: no anchor states its {column.unit}: add that to a life, or give a log")
    if logged and not usual / (2 if kind == "voltage" else 30) <= logged <= 2 * usual:
        raise BoardlifeError(
            f"{column.name} reaches {logged:g}, and the anchor is {usual:g} {column.unit}: name its unit in the header"
        )
    if not stated and logged > _MAX_SUPPLY[kind]:
        smaller = "mV" if kind == "voltage" else "kHz"
        raise BoardlifeError(
            f"{column.name} reaches {logged:g} {column.unit}, which is no chip's {kind}: "
            f'name its unit in the header, such as "{column.name} ({smaller})"'
        )
    if not stated:
        warn(f"no anchor states its {kind}: taken as the log's highest, {usual:g} {column.unit}")
    return Supply(column.name, column.unit, usual, max(usual, logged))


def find_supplies(columns: Sequence[Column], logs: Sequence[Array], model: Model, warn: Warn) -> list[Supply]:
    """The range of each column after the temperature. Raises BoardlifeError if it has none, or belies the anchors."""
    rows = np.vstack([np.zeros((1, 2 + len(columns))), *logs])
    return [_supply(column, np.nanmax(values), model, warn) for column, values in zip(columns[1:], rows[:, 3:].T)]


def median_period(logs: Sequence[Array], name: str) -> float:
    """The usual seconds between samples. Raises BoardlifeError, about the log `name`, if no time passes."""
    steps = np.concatenate([rows[:, 0] for rows in logs])
    if not (steps > 0).any():
        raise BoardlifeError(f"{name}: no time passes in it: check --time")
    return float(np.median(steps[steps > 0]))


@dataclass(frozen=True)
class MissionLife:
    """The lists follow the model's mechanisms. Times are in seconds."""

    duration: float
    damages: Sequence[float]  # as shares of a life
    lives: list[float | None]  # of the part that each wears, with the mission repeated; None if it takes no damage
    worst: int  # the mechanism that does most to the part that fails first


def mission_life(bundle: Bundle, logs: Sequence[Array]) -> MissionLife:
    """Run the logs through a wear bundle, and sum the damage to each part."""
    assert bundle.wear
    duration, damages = mission_damages(bundle, logs)
    parts = np.bincount(bundle.wear.parts, damages)[list(bundle.wear.parts)]
    worst = max(range(len(damages)), key=lambda i: (parts[i], damages[i]))
    return MissionLife(duration, damages, [duration / part if part else None for part in parts.tolist()], worst)
