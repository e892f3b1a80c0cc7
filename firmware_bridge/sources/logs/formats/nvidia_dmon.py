"""`nvidia-smi dmon`: names and units behind `#`, then a row for each GPU in each interval."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.readings import Record, rounds, tabulate, title

NAME = "nvidia-smi dmon"


def _rows_by_name(lines: Lines) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's cells by their titles; none for a row that does not fit."""
    names, titles = list[str](), list[str]()
    for number, line in lines:
        cells = line.lstrip("# ").split()
        if line.startswith("#") and "gpu" in cells and "pid" not in cells:
            names = cells
        elif line.startswith("#") and "Idx" in cells and len(cells) == len(names):
            titles = [name if name in ("Date", "Time", "gpu") else title(name, u) for name, u in zip(names, cells)]
        elif cells:
            yield number, dict(zip(titles, cells)) if len(cells) == len(titles) else {}


def _records(lines: Lines, several: bool) -> Iterator[Record]:
    for number, row in _rows_by_name(lines):
        date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", row.pop("Date", ""))
        time, gpu = f"{date} {row.pop('Time', '')}".strip(), row.pop("gpu", "")
        suffix = f" {gpu} (" if several else " ("
        yield Record(number, time, [(header.replace(" (", suffix), cell) for header, cell in row.items()])


def fits(head: Sequence[str]) -> bool:
    """Whether a row follows the two lines of the header."""
    return any(row for _, row in _rows_by_name(enumerate(head, 1)))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """A row for each interval. With several GPUs, each name ends in the GPU's index."""
    several = len({row["gpu"] for _, row in _rows_by_name(enumerate(head, 1)) if row}) > 1
    return tabulate(lambda some: rounds(_records(some, several)), head, lines)
