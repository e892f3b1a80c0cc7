"""Chooses the columns that are worth reading, and says why each of the others is dropped."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from export.arrays import Array
from export.datasets.curves import name_list
from export.datasets.units import Unit, UnitTable
from export.train.sensors.regimes import Regimes, fit_regimes
from firmware_bridge.columns import key
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

MAX_SENSORS, MAX_CONDITIONS = 24, 8  # so that the bundle stays within 32 kB
_YOUNG = 0.3  # of a life
_IMPOSSIBLE_SPANS = 10
_MIN_EFFECT = 0.05  # the share of some sensor's variance that the conditions must explain
_MIN_SHIFT, _CHANCE = 0.3, 2.5  # a useful sensor moves this many spreads with age, and this many times what noise would
_LEAK = 0.2  # of the greatest shift: this much may leak into any column, by chance correlations of the noise
_ANSWER = re.compile(r"rul|ttf|timetofailure|remaining(useful)?(life|cycles|time|hours)?")


def _keep(table: UnitTable, sensors: list[int], conditions: list[int]) -> UnitTable:
    units = [replace(u, readings=u.readings[:, sensors], conditions=u.conditions[:, conditions]) for u in table.units]
    return UnitTable(
        table.name, units, table.time, [table.sensors[i] for i in sensors], [table.conditions[i] for i in conditions]
    )


def _drop_impossible(table: UnitTable, warn: Warn) -> UnitTable:
    """Readings such as −9999, far from all the others in their column, become gaps."""
    cells, sensors = np.vstack([np.hstack([u.readings, u.conditions]) for u in table.units]), len(table.sensors)
    for column, values in zip(table.sensors + table.conditions, cells.T):
        if np.isnan(values).all():
            continue
        low, high = np.nanquantile(values, [0.02, 0.98])
        far = np.abs(values - np.clip(values, low, high)) > _IMPOSSIBLE_SPANS * (high - low)
        if high > low and far.any():
            warn(
                f"{table.name}: {column.name} has {far.sum():,} impossible readings, "
                f"such as {values[far][0]:g}: counted as gaps"
            )
            values[far] = np.nan
    parts = np.split(cells, np.cumsum([len(unit.ages) for unit in table.units])[:-1])
    return replace(
        table,
        units=[replace(u, readings=p[:, :sensors], conditions=p[:, sensors:]) for u, p in zip(table.units, parts)],
    )


def _fault(name: str, series: list[tuple[Array, Array]]) -> str:
    """Why a column is no sensor, from each unit's ages and values; or "" if it may be one."""
    known = [(ages[~np.isnan(values)], values[~np.isnan(values)]) for ages, values in series]
    if 2 * sum(len(ages) for ages, _ in known) < sum(len(ages) for ages, _ in series):
        return "mostly empty"
    moving = [(ages, values) for ages, values in known if len(ages) > 2 and np.ptp(values[:-1])]
    if not moving:
        return "constant in each unit"
    if _ANSWER.fullmatch(key(name)) or all(abs(np.corrcoef(*pair)[0, 1]) > 1 - 1e-9 for pair in moving):
        return "a count of age or of remaining life"
    return ""


def _fit(table: UnitTable) -> tuple[UnitTable, Regimes]:
    """The table without the rows that lack a condition, and its regimes."""
    units = [unit.rows(np.flatnonzero(~np.isnan(unit.conditions).any(axis=1))) for unit in table.units]
    units = [unit for unit in units if len(unit.ages) > 1]
    readings, conditions = np.vstack([u.readings for u in units]), np.vstack([u.conditions for u in units])
    return replace(table, units=units), fit_regimes(
        readings, conditions, np.concatenate([u.ages <= _YOUNG * u.end for u in units])
    )


def _shifts(units: list[Unit], scores: list[Array]) -> Array:
    """How far each column moves from a life's first half to its last tenth; 0 if noise would move it as far."""
    shifts, chances = [], []
    for unit, own in zip(units, scores):
        if unit.failed and len(own) > 2:
            early, late = own[: len(own) // 2], own[-max(len(own) // 10, 1) :]
            shifts.append(late.mean(axis=0) - early.mean(axis=0))
            chances.append(np.mean(np.diff(own, axis=0) ** 2, axis=0) / 2 * (1 / len(early) + 1 / len(late)))
    if not shifts:
        return np.zeros(scores[0].shape[1])
    size, chance = np.sqrt(np.mean(np.square(shifts), axis=0)), np.mean(chances, axis=0)
    real = np.maximum(size, np.abs(np.mean(shifts, axis=0)) * np.sqrt(len(shifts)) / 2) > _CHANCE * np.sqrt(chance)
    return np.where(real, size, 0.0)


def _usefulness(table: UnitTable, regimes: Regimes) -> Array:
    """Each sensor's shift with age: its own, or what is left once the noise that it shares with others is taken out."""
    scores = [np.nan_to_num(regimes.standardise(unit.readings, unit.conditions)) for unit in table.units]
    steps = np.vstack([np.diff(own, axis=0) for own in scores])
    precision = np.linalg.inv(steps.T @ steps / len(steps) + 1e-8 * np.eye(steps.shape[1]))
    unshared = _shifts(table.units, [own @ (precision / np.sqrt(np.diag(precision))) for own in scores])
    return np.asarray(np.maximum(_shifts(table.units, scores), unshared * (unshared > _LEAK * unshared.max())))


def select(table: UnitTable, warn: Warn) -> tuple[UnitTable, Regimes, str]:
    """The table's useful columns, their regimes, and a note of those dropped. Raises BoardlifeError if none is left."""
    table, dropped = _drop_impossible(table, warn), defaultdict[str, list[str]](list)

    def drop(sensor_faults: list[str], condition_faults: list[str]) -> UnitTable:
        for column, fault in zip(table.sensors + table.conditions, sensor_faults + condition_faults):
            if fault:
                dropped[fault].append(column.name)
        if all(sensor_faults):
            raise BoardlifeError(
                f"{table.name}: no sensor is left to learn from: {note()}: check the columns, and --condition"
            )
        return _keep(
            table, *([i for i, fault in enumerate(own) if not fault] for own in (sensor_faults, condition_faults))
        )

    def note() -> str:
        return "; ".join(f"{name_list(names)} ({fault})" for fault, names in dropped.items())

    table = drop(
        [_fault(c.name, [(u.ages, u.readings[:, i]) for u in table.units]) for i, c in enumerate(table.sensors)],
        [
            "mostly empty"
            if np.isnan(own).mean() > 0.5
            else ""
            if np.nanmax(own) > np.nanmin(own)
            else "a constant condition"
            for own in np.vstack([unit.conditions for unit in table.units]).T
        ],
    )
    if len(table.conditions) > MAX_CONDITIONS:
        raise BoardlifeError(f"{table.name}: more than {MAX_CONDITIONS} conditions vary: name fewer with --condition")
    complete, regimes = _fit(table)
    young = [unit.rows(slice(1 + int(_YOUNG * len(unit.ages)))) for unit in complete.units]
    readings = np.ma.masked_invalid(np.vstack([unit.readings for unit in young]))
    left = readings - regimes.basis(np.vstack([unit.conditions for unit in young])) @ regimes.healthy
    if table.conditions and not (left.var(axis=0) < (1 - _MIN_EFFECT) * readings.var(axis=0)).any():
        table = drop([""] * len(table.sensors), ["a condition that moves no sensor"] * len(table.conditions))
        complete, regimes = _fit(table)
    table, shifts = complete, _usefulness(complete, regimes)
    ranks = np.argsort(np.argsort(-shifts, kind="stable"))
    faults = [
        "no change with age"
        if shift < _MIN_SHIFT
        else ""
        if rank < MAX_SENSORS
        else f"not among the best {MAX_SENSORS}"
        for shift, rank in zip(shifts, ranks)
    ]
    return drop(faults, [""] * len(table.conditions)), regimes.only(np.array(faults) == ""), note()
