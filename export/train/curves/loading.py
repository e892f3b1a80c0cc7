"""Reads the stresses that each unit of a table of curves was under."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from export.arrays import Array
from export.datasets.curves import Curve, CurveTable, expand_folders, name_list, read_curves
from export.life.stress import Stress
from firmware_bridge import units
from firmware_bridge.columns import find_column, match_column
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.logs.timeline import NONE

_SURELY_CELSIUS = 250  # an unlabelled temperature that is always above this may be kelvin


@dataclass(frozen=True)
class Loading:
    """The stresses, their levels in service, and each unit's readings of them. All are in the columns' own units."""

    stresses: list[Stress]
    use: Array
    readings: list[dict[str, Curve]]  # for each stress, by unit

    def at(self, curve: Curve) -> Array:
        """Ages × stresses. A reading holds until the next."""
        own = (readings[curve.name] for readings in self.readings)
        return np.column_stack([s.values[np.maximum(np.searchsorted(s.ages, curve.ages, "right") - 1, 0)] for s in own])


def _use_levels(stresses: Sequence[Stress], use: Sequence[tuple[str, float]]) -> Array:
    columns, levels = [stress.column for stress in stresses], np.full(len(stresses), np.nan)
    for name, value in use:
        if not (found := match_column(columns, name)):
            raise UsageError(f"--use {name}: not a --stress; they are {', '.join(column.name for column in columns)}")
        levels[found] = value
    if np.isnan(levels).any():
        raise UsageError(f"give the level in service with --use {columns[int(np.isnan(levels).argmax())].name}=X")
    return levels


def read_loading(
    paths: Sequence[str],
    unit: str,
    laws: Sequence[tuple[str, str]],
    use: Sequence[tuple[str, float]],
    table: CurveTable,
    options: LogOptions,
) -> Loading:
    """The stresses of `table`, which came from these paths. `laws` and `use` name each one's column.

    Raises BoardlifeError for a column that is absent, or that some unit lacks.
    """
    quiet = list[str]().append  # the table has been read once, with its warnings
    with closing(Log(expand_folders(paths)[0], options._replace(series=options.series or NONE), quiet)) as log:
        stresses = [Stress(log.columns[find_column(log.columns, name, log.name)], law) for name, law in laws]
    if len({table.value.name, *(stress.column.name for stress in stresses)}) <= len(stresses):
        raise UsageError("each --stress needs a column of its own, apart from --value")
    levels, readings = _use_levels(stresses, use), []
    for stress, (name, _) in zip(stresses, laws):
        read, column = read_curves(paths, unit, name, options, quiet), stress.column
        gain, offset = units.conversion(read.value.unit, column.unit) or (1.0, 0.0)
        own = {c.name: Curve(c.name, c.ages, c.values * gain + offset) for c in read.curves}
        if lacking := [curve.name for curve in table.curves if curve.name not in own]:
            raise BoardlifeError(
                f"{table.name}: {column.name} is missing for {name_list(lacking, 10)}: fill in each row"
            )
        unlabelled = not units.is_temperature(column.unit or units.canonical(column.name))
        if stress.law == "arrhenius" and unlabelled and min(c.values.min() for c in own.values()) > _SURELY_CELSIUS:
            raise BoardlifeError(
                f"{table.name}: {column.name} may be °C or K: name its unit in the header, as '{column.name} (K)'"
            )
        readings.append(own)
    return Loading(stresses, levels, readings)
