"""`turbostat`. Each interval is a header, a summary row and a row for each CPU; with `--Summary`, one row."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.readings import Record, tabulate, title

NAME = "turbostat"

_OWN_NAMES = {"Busy%", "%Busy", "Bzy_MHz", "Avg_MHz", "PkgTmp", "CoreTmp", "PkgWatt"}
_TOPOLOGY = {"Package", "Pkg", "Die", "L3", "Node", "Core", "CPU", "APIC", "X2APIC"}
_TIME = "Time_Of_Day_Seconds"
_UNITS = {"Tmp": "°C", "Watt": "W"}
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def _is_header(cells: Sequence[str]) -> bool:
    return not _OWN_NAMES.isdisjoint(cells) and all(re.fullmatch(r"[A-Za-z%][\w%.+-]*", cell) for cell in cells)


def _is_row(cells: Sequence[str]) -> bool:
    return bool(cells) and all(cell == "-" or _NUMBER.fullmatch(cell) for cell in cells)


def _blocks(head: Sequence[str]) -> list[list[list[str]]]:
    """Each header, with the rows below it."""
    blocks: list[list[list[str]]] = []
    for cells in map(str.split, head):
        if _is_header(cells):
            blocks.append([cells])
        elif blocks and _is_row(cells):
            blocks[-1].append(cells)
    return [block for block in blocks if len(block) > 1]


def _could_summarise(first: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """A summary is a mean, a sum or a maximum, so it is never below all the rest."""
    columns = zip(first, *others)
    return all("-" in cells or float(cells[0]) >= min(map(float, cells[1:])) for cells in columns) if others else True


def _has_cpu_rows(head: Sequence[str]) -> bool:
    """`--show` may hide the columns that name the CPU, and `--Summary` may repeat its header."""
    blocks = _blocks(head)
    if not _TOPOLOGY.isdisjoint(blocks[0][0]):
        return True
    repeats = len(blocks) > 1 or any(len(row) < len(blocks[0][0]) for row in blocks[0][2:-1])
    return repeats and all(_could_summarise(block[1], block[2:]) for block in blocks)


def _title(name: str) -> str:
    return title(name, next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), ""))


def _records(lines: Lines, has_cpu_rows: bool) -> Iterator[Record]:
    names, follows_header = list[str](), False
    for number, line in lines:
        cells = line.split()
        if _is_header(cells):
            names, follows_header = cells, True
        elif not names or not cells or cells[-1] == "sec":
            continue  # the account of the processor, or of a command's duration
        elif not _is_row(cells):
            yield Record(number)
        elif follows_header or not has_cpu_rows or cells[0] == "-":
            follows_header = False
            row = dict(zip(names, cells)) if len(cells) == len(names) else {}
            time = row.pop(_TIME, "")
            yield Record(number, time, [(_title(name), cell) for name, cell in row.items() if name not in _TOPOLOGY])


def fits(head: Sequence[str]) -> bool:
    """Whether rows of numbers follow a header with one of the tool's own names."""
    return bool(_blocks(head))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """The summary row of each interval."""
    has_cpu_rows = _has_cpu_rows(head)
    return tabulate(lambda some: _records(some, has_cpu_rows), head, lines)
