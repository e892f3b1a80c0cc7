"""Apply a model to each row of a table, and print the table with a column `prediction` added.

boardlife predict life.blm designs.csv > lives.csv
boardlife predict lstm.blm fleet.csv --unit engine
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from math import nan

from edge.bundle.reader import OPTIONAL, UNIT_COLUMN, Bundle, Channel, load_bundle
from edge.commands import channels, options
from edge.engines.predictor import PREDICTION, Predictor, unit_name
from edge.engines.selection import ENGINES
from edge.outputs.console import Console, print_error
from edge.outputs.table import header_line, number_line, text_cell
from firmware_bridge.columns import find_column, key, match_column
from firmware_bridge.sources.logs.block import Block
from firmware_bridge.sources.logs.numbers import is_number
from firmware_bridge.sources.logs.plain_rows import rows_and_blocks, rows_of
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.source import ScaledColumn


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a .blm file")
    parser.add_argument("table", metavar="TABLE", help="- is standard input")
    parser.add_argument("--engine", choices=ENGINES, default="auto", help="what runs the model (default: auto)")
    words = "the column of units: a sequence model's window starts afresh at each (default: as in `convert`)"
    parser.add_argument("--unit", default="", metavar="COL", help=words)
    channels.add_map_option(parser)
    options.add_table_options(parser, timed=False)


def _readings(
    table: Table, line: int, cells: list[str], plan: Sequence[tuple[Channel, ScaledColumn]]
) -> list[float] | None:
    """None for a gap that the model has no rule for. What is missing or out of range is counted, for one warning."""
    known: dict[int, float | None] = {}
    for channel, (column, gain, offset) in plan:
        if column not in known:
            value = table.reading(cells[column], column, line)
            known[column] = value = None if value is None else value * gain + offset
            if value is not None and not channel.expected[0] <= value <= channel.expected[1]:
                cut = "" if channel.clamp[0] <= value <= channel.clamp[1] else ", and saturated"
                low, high = channel.trained
                table.skipped.add(f"outside the trained range {low:g} to {high:g}{cut}", line, channel.name)
    found = ((channel, known[pick.column]) for channel, pick in plan)
    readings = [nan if value is None else value for c, value in found if value is not None or c.hold == OPTIONAL]
    return readings if len(readings) == len(plan) else None


def _copy(table: Table, column: int, cell: str, line: int) -> str:
    """A cell as it was, but for a decimal comma. A name such as 007 is not tidied."""
    cell = cell.strip()
    if cell.isdecimal() or not is_number(cell):
        return text_cell(cell)
    value = table.number(cell, column, line) if "," in cell or table.decimal(column) == "," else None
    return cell if value is None else repr(value).removesuffix(".0")


def _rows(
    table: Table, plan: Sequence[tuple[Channel, ScaledColumn]], copied: Sequence[int]
) -> Iterator[tuple[int, list[str], Sequence[float] | None, list[str]]]:
    """Each row's line number, its cells, its readings as from `_readings`, and the cells to print."""
    picks = {pick.column: pick for _, pick in reversed(plan)}  # a column is read for the first channel that has it
    plain = {column for column in picks if table.decimal(column) != ","}  # in a block, these need no tidying
    for part in rows_and_blocks(table, [picks[pick.column] for _, pick in plan]):
        if isinstance(part, Block) and _needs_no_remark(part, plan):
            for (line, cells), readings in zip(rows_of(part, table), zip(*part.columns[1:])):
                copies = [cells[i].strip() if i in plain else _copy(table, i, cells[i], line) for i in copied]
                yield line, cells, readings, copies
            continue
        if isinstance(part, Block):
            part.used = 0  # `_readings` counts its gaps
        for line, cells in rows_of(part, table) if isinstance(part, Block) else [part]:
            yield line, cells, _readings(table, line, cells, plan), [_copy(table, i, cells[i], line) for i in copied]


def _needs_no_remark(block: Block, plan: Sequence[tuple[Channel, ScaledColumn]]) -> bool:
    ranges = ((channel.expected, column) for (channel, _), column in zip(plan, block.columns[1:]))
    return not block.gaps and all(low <= min(column) and max(column) <= high for (low, high), column in ranges)


def _unit_column(table: Table, bundle: Bundle, given: str) -> int | None:
    """The column that is given, or else the one that kept the units apart in `convert`, if the table has it."""
    if given:
        return find_column(table.columns, given, table.name)
    found = match_column(table.columns, bundle.info[UNIT_COLUMN]) if UNIT_COLUMN in bundle.info else []
    return found[0] if found else None


def main(args: argparse.Namespace) -> int:
    bundle, console = load_bundle(args.bundle), Console()
    predictor = Predictor(bundle, args.bundle, args.engine)
    channels.check_mappings(args.map, bundle.channels)
    with closing(Table(args.table, options.decimal_mark(args))) as table:
        plan = [(c, channels.pick(table, c.name, c.unit, args.map)) for c in bundle.channels]
        unit_column = _unit_column(table, bundle, args.unit)
        copied = [i for i, column in enumerate(table.columns) if key(column.name) != PREDICTION]
        sys.stdout.write(header_line([*(table.columns[i].header for i in copied), PREDICTION]))
        rows, results, saturations, unit = 0, 0, 0, None
        shows_progress = console.interactive and table.rereadable and not sys.stdout.isatty()
        for line, cells, readings, copies in _rows(table, plan, copied):
            if predictor.has_window and unit_column is not None:
                if not (name := unit_name(cells[unit_column])):
                    table.skipped.add("empty", line, table.columns[unit_column].name)
                    readings = None
                elif name != unit:
                    saturations += predictor.engine.saturations
                    predictor, unit = Predictor(bundle, args.bundle, args.engine), name
            prediction = None if readings is None else float(f"{predictor.predict(readings):.10g}")
            prediction = None if predictor.is_filling else prediction
            results += prediction is not None
            sys.stdout.write(",".join([*copies, number_line([prediction])]))
            rows += 1
            if shows_progress:
                console.progress(lambda: f"{table.text.share_read():.0%} read")
        console.end_progress()
        table.skipped.report(table.name, console.warn)
    if predictor.has_window and rows and not results:
        console.warn(f"{table.name}: the model's window never filled: give more rows, with each unit's together")
    if saturations or predictor.engine.saturations:
        console.warn("values overflowed and were saturated: some rows are far from those that the model was made with")
    if console.interactive:
        print_error(f"{rows:,} rows; {predictor.engine.name} engine")
    return 0
