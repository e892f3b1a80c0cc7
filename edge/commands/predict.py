"""Apply a model to each row of a table, and print the table with a column `prediction` added.

boardlife predict life.blm designs.csv > lives.csv
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from contextlib import closing

from edge.bundle.reader import Channel, load_bundle
from edge.commands import channels, options
from edge.engines.predictor import PREDICTION, Predictor
from edge.engines.selection import ENGINES
from edge.outputs.console import Console, print_error
from edge.outputs.table import header_line, number_line, text_cell
from firmware_bridge.columns import key
from firmware_bridge.sources.logs.numbers import is_number
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.source import ScaledColumn


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a .blm file")
    parser.add_argument("table", metavar="TABLE", help="- is standard input")
    parser.add_argument("--engine", choices=ENGINES, default="auto", help="what runs the model (default: auto)")
    channels.add_map_option(parser)
    options.add_table_options(parser, timed=False)


def _readings(
    table: Table, line: int, cells: list[str], plan: Sequence[tuple[Channel, ScaledColumn]]
) -> list[float] | None:
    """None where one is missing. What is missing or out of range is counted, for one warning."""
    known: dict[int, float | None] = {}
    for channel, (column, gain, offset) in plan:
        if column not in known:
            value = table.reading(cells[column], column, line)
            known[column] = value = None if value is None else value * gain + offset
            if value is not None and not channel.expected[0] <= value <= channel.expected[1]:
                cut = "" if channel.clamp[0] <= value <= channel.clamp[1] else ", and saturated"
                low, high = channel.trained
                table.skipped.add(f"outside the trained range {low:g} to {high:g}{cut}", line, channel.name)
    readings = [value for _, pick in plan if (value := known[pick.column]) is not None]
    return readings if len(readings) == len(plan) else None


def _copy(table: Table, column: int, cell: str, line: int) -> str:
    """A cell as it was, but for a decimal comma. A name such as 007 is not tidied."""
    cell = cell.strip()
    if cell.isdecimal() or not is_number(cell):
        return text_cell(cell)
    value = table.number(cell, column, line) if "," in cell or table.decimal(column) == "," else None
    return cell if value is None else repr(value).removesuffix(".0")


def main(args: argparse.Namespace) -> int:
    bundle, console = load_bundle(args.bundle), Console()
    predictor = Predictor(bundle, args.bundle, args.engine)
    channels.check_mappings(args.map, bundle.channels)
    with closing(Table(args.table, options.decimal_mark(args))) as table:
        plan = [(c, channels.pick(table, c.name, c.unit, args.map)) for c in bundle.channels]
        copied = [i for i, column in enumerate(table.columns) if key(column.name) != PREDICTION]
        sys.stdout.write(header_line([*(table.columns[i].header for i in copied), PREDICTION]))
        rows = 0
        for line, cells in table.data_rows():
            readings = _readings(table, line, cells, plan)
            prediction = None if readings is None else float(f"{predictor.predict(readings):.10g}")
            copies = "".join(_copy(table, i, cells[i], line) + "," for i in copied)
            sys.stdout.write(copies + number_line([prediction]))
            rows += 1
        table.skipped.report(table.name, console.warn)
    if predictor.engine.saturations:
        console.warn("values overflowed and were saturated: some rows are far from those that the model was made with")
    if console.interactive:
        print_error(f"{rows:,} rows; {predictor.engine.name} engine")
    return 0
