"""Reads a log into an array, with the board's own rules for age, holes and impossible readings."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from itertools import islice

import numpy as np

from edge.health.clock import Clock
from edge.learn.rules import POSSIBLE_C, possible_range, temperatures
from edge.ops.fixed_point import MAX_TICKS
from export.arrays import Array
from firmware_bridge import units
from firmware_bridge.columns import Column, find_column, list_names
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.block import Block
from firmware_bridge.sources.logs.log import Log
from firmware_bridge.sources.pauses import SHORTEST_HOLE_S
from firmware_bridge.sources.source import Sample, ScaledColumn, Warn

MAX_ROWS = 10_000_000


def find_temperature(log: Log, wanted: str, candidates: list[int]) -> int:
    """The column `wanted`, or else the one temperature among the candidates.

    Raises BoardlifeError if that is unclear.
    """
    if wanted:
        return find_column(log.columns, wanted, log.name)
    found = temperatures(log.columns, candidates)
    if len(found) != 1:
        raise BoardlifeError(f"{log.name}: name the chip's temperature with --temp; it has {list_names(log.columns)}")
    return found[0]


def read_rows(log: Log, columns: Sequence[Column], max_rows: int, holes_age: bool = False) -> Array:
    """A row a sample: dt, restart, and the readings, with NaN for gaps.

    A hole is a restart, with no time; but if `holes_age`, one in a column of ages keeps its time, as on the board.

    Raises BoardlifeError if the log lacks a column or a time in seconds, or has more than `max_rows` rows.
    """
    seconds = units.conversion(log.time_unit, "s")
    if seconds is None or not (log.timed or log.time_unit):
        raise BoardlifeError(f"{log.name}: no column gives the time in seconds: name one with --time, or give --period")
    selected = []
    for column in columns:
        index = find_column(log.columns, column.name, log.name)
        conversion = units.conversion(log.columns[index].unit, column.unit)
        if conversion is None:
            raise BoardlifeError(f"{log.name}: {log.columns[index].header} is not in {column.unit}: check the column")
        selected.append(ScaledColumn(index, *conversion))
    clock, rows, width = Clock(round(SHORTEST_HOLE_S * 1e6)), array("d"), 2 + len(columns)

    def take(sample: Sample) -> None:
        time, values = sample
        dt = clock.advance(round(time * seconds[0] * 1e6), log.stamped) / 1e6
        rows.extend((0.0 if clock.interrupted and not (holes_age and rows) else dt, clock.interrupted))
        rows.extend([math.nan if value is None else value for value in values])

    def take_block(block: Block) -> None:
        take(block.sample(0))
        steps = np.diff(np.rint(np.asarray(block.times) * seconds[0] * 1e6))
        if clock.advance_by(steps.clip(max=MAX_TICKS).astype(np.int64).tolist()):
            readings = [np.asarray(column)[1:] for column in block.columns[1:]]
            rows.frombytes(np.column_stack([steps / 1e6, np.zeros_like(steps), *readings]).tobytes())
        else:
            for sample in islice(block.samples(), 1, None):
                take(sample)

    for part in log.blocks(selected):
        if isinstance(part, Block):
            take_block(part)
        else:
            take(part)
        if len(rows) > max_rows * width:
            raise BoardlifeError(f"{log.name}: more than {MAX_ROWS:,} rows in all: train on a shorter stretch")
    return np.array(rows).reshape(-1, width)


def drop_impossible(
    readings: Array, column: Column, where: str, warn: Warn, signed: bool = False, reaches: float = -math.inf
) -> None:
    """Turn failed readings into gaps. The column may go as high as `reaches`, however seldom it does."""
    if np.isnan(readings).all():
        raise BoardlifeError(f"{where}: {column.name} holds no readings: choose another column")
    low, middle, high = np.nanquantile(readings, [0.01, 0.5, 0.99], method="nearest")
    if column.unit == units.CELSIUS:
        low, high = POSSIBLE_C
        if not low <= middle <= high:
            raise BoardlifeError(
                f"{where}: {column.name} reads {middle:g}, which is not °C: name its unit in the header, "
                f"as in '{column.name} (m°C)'"
            )
    else:
        low, high = possible_range(low, max(high, reaches), signed) if high > low else (-math.inf, math.inf)
    impossible = (readings < low) | (readings > high)
    if impossible.any():
        warn(
            f"{where}: {column.name} has {impossible.sum():,} impossible readings, "
            f"such as {readings[impossible][0]:g}: counted as gaps"
        )
        readings[impossible] = np.nan
