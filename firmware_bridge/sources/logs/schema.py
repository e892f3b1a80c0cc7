"""A table's columns, and how their cells read as numbers, wherever its rows come from."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs import numbers
from firmware_bridge.sources.logs.layout import Layout, TimedRow, Timeline, is_comment
from firmware_bridge.sources.logs.skip_counts import SkipCounts
from firmware_bridge.sources.source import ScaledColumn, Values

_FIRST_ROWS = 200
EMPTY_GAP, INVALID_GAP = "empty (a gap)", "not a valid reading (a gap)"


class TableSchema:
    """The columns of a layout, with each one's unit and decimal mark.

    A file and a serial port both parse through it.
    """

    rereadable = False

    def __init__(self, name: str, layout: Layout, decimal: str) -> None:
        """`decimal` is the decimal mark, for cells that do not show it."""
        self.name, self.layout, self.skipped = name, layout, SkipCounts()
        self.columns = list(layout.columns)
        self._packed: list[str] = []  # each column's first cells as lines, after `pack_first_rows`
        for i, column in enumerate(self.columns):
            written = list(map(numbers.unit_of, filter(numbers.is_number, self.first_cells(i)[:20])))
            if written and not column.unit:
                self.columns[i] = column._replace(unit=max(written, key=written.count))
        self.stated_decimal = decimal
        self._decimals: dict[int, str] = {}
        self._all_marks: set[str] | None = None

    def skip(self, line: int, cells: list[str], cause: str) -> None:
        """Leave a row out, for this cause unless it has a plainer one."""
        plain = [cell.strip() for cell in cells]
        if plain == self.layout.header:
            cause = "the header again"
        elif is_comment(plain):
            cause = "a comment"
        if any(plain):
            self.skipped.add(f"skipped, {cause}", line)

    def first_cells(self, column: int) -> list[str]:
        """The column's cells that are not empty, within the first rows."""
        if self._packed:
            return self._packed[column].split("\n")[:-1]
        return [row[column] for row in self.layout.rows if column < len(row) and row[column]]

    def pack_first_rows(self) -> None:
        """Free most of the memory of a delimited table's first rows. From now on only `first_cells` has them."""
        self._shown_marks()
        self._packed = ["".join(f"{cell}\n" for cell in self.first_cells(i)) for i in range(len(self.columns))]
        self.layout.rows.clear()

    def _shown_marks(self) -> set[str]:
        """The decimal marks that any of the first rows' cells prove."""
        if self._all_marks is None:
            self._all_marks = numbers.decimal_marks(cell for row in self.layout.rows for cell in row)
        return self._all_marks

    def first_times(self, timeline: Timeline) -> list[TimedRow]:
        """The table's first rows that have a time, as far as one that is ambiguous."""
        read, count, first = timeline.new_reader(), len(self.columns), []
        for line, row in zip(self.layout.lines[:_FIRST_ROWS], self.layout.rows):
            cells = row if len(row) >= count else row + [""] * (count - len(row))
            try:
                time = read(cells, line)
            except BoardlifeError:
                break  # it is raised again when the row is read
            if time is not None:
                first.append((line, time, cells))
        return first

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's first cells, failed readings apart, are numbers."""
        cells = [cell for cell in self.first_cells(column)[:50] if not numbers.is_failed(cell)]
        return 2 * sum(map(numbers.is_number, cells)) > len(cells)

    def may_hold_readings(self, column: int) -> bool:
        """Numeric, or so far without a reading, since a sensor may start late; but not nameless and empty."""
        cells, named = self.first_cells(column), self.columns[column].header != str(column + 1)
        return self.is_numeric(column) or (all(map(numbers.is_failed, cells)) and (named or bool(cells)))

    def _refuse_grouping_points(self, column: int) -> None:
        """581 beside 1.298, in a file with semicolons, is most likely thousands."""
        cells = self.first_cells(column)
        pointed = [cell for cell in cells if "." in cell]
        if (
            all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed)
            and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in cells)
            and min((abs(float(cell)) for cell in pointed), default=100) < 100
        ):
            raise BoardlifeError(
                f"{self.name}: the point in {pointed[0]!r} may mark decimals or thousands: "
                "give --decimal point or --decimal comma"
            )

    def decimal(self, column: int) -> str:
        """The column's decimal mark: by its own cells, else by the other columns', else unknown."""
        if column not in self._decimals:
            marks = {self.stated_decimal} if self.stated_decimal else numbers.decimal_marks(self.first_cells(column))
            if "," not in marks and self.layout.separator == ";" and not self.stated_decimal:
                self._refuse_grouping_points(column)
            marks = marks or self._shown_marks()
            if not marks and self.layout.separator == ";" and "," in "".join(self.first_cells(column)):
                marks = {","}
            self._decimals[column] = min(marks) if len(marks) == 1 else ""
        return self._decimals[column]

    def number(self, cell: str, column: int, line: int) -> float | None:
        """The cell's value, or None for a gap. Raises BoardlifeError if its decimal mark is ambiguous."""
        try:
            return numbers.parse_number(cell, self.decimal(column), self.columns[column].unit)
        except numbers.AmbiguousNumberError:
            raise BoardlifeError(
                f"{self.name}: line {line}: the comma in {cell.strip()!r} may mark decimals or thousands: "
                "give --decimal comma or --decimal point"
            ) from None

    def reading(self, cell: str, column: int, line: int) -> float | None:
        """As `number`, and a gap is counted in `skipped`."""
        value = self.number(cell, column, line)
        if value is None:
            self.skipped.add(INVALID_GAP if cell.strip() else EMPTY_GAP, line, self.columns[column].name)
        return value

    def converter(self, selected: Sequence[ScaledColumn]) -> Callable[[list[str], int], Values]:
        """The function from a row's cells and line number to the picked readings."""
        plan = [(*pick, self.decimal(pick.column) != ",") for pick in selected]
        overload, reading = numbers.OVERLOAD, self.reading

        def convert(cells: list[str], line: int) -> Values:
            values: Values = []
            for column, gain, offset, float_reads_it in plan:
                cell = cells[column]
                try:
                    if float_reads_it and -overload < (plain := float(cell)) < overload and "_" not in cell:
                        values.append(plain * gain + offset)
                        continue
                except ValueError:
                    pass
                value = reading(cell, column, line)
                values.append(None if value is None else value * gain + offset)
            return values

        return convert
