"""Tables in memory as CSV files, so that one reader judges units, times and gaps for the API and the commands."""

from __future__ import annotations

import csv
import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmware_bridge.errors import BoardlifeError

_KINDS = "a path, a data frame, a mapping of columns, or an array of rows × columns"


def is_path(value: object) -> bool:
    """Whether this names a file."""
    return isinstance(value, (str, os.PathLike))


def is_table(value: object) -> bool:
    """Whether this is a table in memory. A list of rows could also be a list of tables, and does not count."""
    is_structured = isinstance(value, np.ndarray) and value.dtype.names is not None
    return isinstance(value, Mapping) or is_structured or getattr(value, "ndim", 0) >= 2


def _frame_columns(frame: Any) -> list[tuple[Any, Any]]:
    """An index that has a name, or holds times, is a column. Any other only numbers the rows."""
    index, columns = frame.index, []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if (name is not None or values.dtype.kind in "mM") and name not in frame.columns:
            columns.append(("time" if name is None else name, values))
    return columns + [(f"x{name}" if isinstance(name, int) else name, values) for name, values in frame.items()]


def _columns(table: Any, where: str, names: Sequence[str]) -> list[tuple[Any, Any]]:
    if isinstance(table, Mapping):
        return list(table.items())
    if hasattr(table, "columns"):
        if not hasattr(table, "index"):  # another library's frame, whose names an array would lose
            raise BoardlifeError(f"{where}: of data frames, only pandas's are read: give a mapping of its columns")
        return _frame_columns(table)
    try:
        array = np.asanyarray(table)
    except ValueError:
        raise BoardlifeError(f"{where}: its rows differ in length: give {_KINDS}") from None
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim != 2:
        found = f"an array of shape {array.shape}" if array.ndim else f"a {type(table).__name__}"
        raise BoardlifeError(f"{where}: {found} is not a table: give {_KINDS}")
    return list(zip(names if len(names) == array.shape[1] else [f"x{i}" for i in range(array.shape[1])], array.T))


def _cell(value: Any) -> str:
    if isinstance(value, (bool, np.bool_)):
        return str(int(value))
    text = repr(float(value)) if isinstance(value, (float, np.floating)) else " ".join(str(value).split())
    return "" if value is None or text in ("nan", "NaT", "<NA>") else text


def _column_text(name: str, values: Any, where: str) -> list[str]:
    """The header, and then the cells."""
    try:
        array = np.asanyarray(values)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1:
        raise BoardlifeError(f"{where}: {name} is not a column: give it one value for each row")
    if len(array) and isinstance(array[0], datetime.timedelta):
        array = array.astype("timedelta64[us]")
    if array.dtype.kind == "m":
        name, array = f"{name} (s)", array / np.timedelta64(1, "s")
    elif array.dtype.kind == "M":
        array = array.astype("datetime64[us]")
    return [" ".join(name.split()), *map(_cell, array.tolist())]


def write_table(table: Any, path: str, names: Sequence[str] = ()) -> None:
    """Write a table as CSV, with every digit. An array's columns take `names` if they fit, or else x0, x1 and so on.

    Raises BoardlifeError, under the file's name, for anything that is not a table.
    """
    where = os.path.basename(path)
    columns = [_column_text(str(name), values, where) for name, values in _columns(table, where, names)]
    if not columns or max(map(len, columns)) == 1:
        raise BoardlifeError(f"{where}: the table is empty")
    for column in columns:
        if len(column) != len(columns[0]):
            raise BoardlifeError(
                f"{where}: {columns[0][0]} has {len(columns[0]) - 1:,} rows and {column[0]} has {len(column) - 1:,}: "
                "give columns of one length"
            )
    with open(path, "w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(zip(*columns))
