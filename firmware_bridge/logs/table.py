"""A recorded table as a stream of rows, with an account of all that was skipped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.logs import numbers
from firmware_bridge.logs.cells import records
from firmware_bridge.logs.layout import Layout, find_layout, is_comment
from firmware_bridge.logs.text import TextFile
from firmware_bridge.source import Warn

_LINES_NAMED = 5


class Ledger:
    """Counts what was left out by cause, and keeps the first few line numbers of each."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._lines: dict[tuple[str, str], list[int]] = {}

    def add(self, cause: str, line: int, column: str = "") -> None:
        self._counts[cause, column] += 1
        if self._counts[cause, column] <= _LINES_NAMED:
            self._lines.setdefault((cause, column), []).append(line)

    def report(self, name: str, warn: Warn) -> None:
        """Columns that fail together share a message."""
        messages: dict[tuple[str, str], list[str]] = {}
        for (cause, column), count in self._counts.items():
            more = f" and {count - _LINES_NAMED:,} more" if count > _LINES_NAMED else ""
            places = f"line{'s' * (count > 1)} {', '.join(map(str, self._lines[cause, column]))}{more}"
            messages.setdefault((places, cause), []).append(column)
        for (places, cause), columns in messages.items():
            warn(": ".join(filter(None, (name, places, ", ".join(columns), cause))))
        self._counts.clear()
        self._lines.clear()


class Table:
    """One pass over a text table. `decimal` is the decimal mark, for a file that does not show it."""

    def __init__(self, path: str, decimal: str = "") -> None:
        self._text = TextFile(path)
        self.name, self.rereadable = self._text.name, self._text.rereadable
        self.ledger = Ledger()
        try:
            self.layout = self._find_layout()
        except BaseException:
            self.close()
            raise
        self.columns = list(self.layout.columns)
        for i, column in enumerate(self.columns):
            written = Counter(map(numbers.unit_of, self.first_cells(i)[:20])).most_common(1)
            if written and not column.unit:
                self.columns[i] = column._replace(unit=written[0][0])
        self._decimal = decimal
        self._decimals: dict[int, str] = {}

    def close(self) -> None:
        self._text.close()

    def _find_layout(self) -> Layout:
        lines: list[str] = []
        for lines, final in self._text.heads():
            layout = find_layout(lines, self.name)
            if layout and (final or layout.header or len(layout.rows) > 2):
                return layout
        cause = "no row of numbers in its first lines" if "".join(lines).strip() else "it is empty"
        raise BoardlifeError(f"{self.name}: {cause}: give a table with a row for each reading")

    def first_cells(self, column: int) -> list[str]:
        """The column's cells that are not empty, within the first rows."""
        return [row[column] for row in self.layout.rows if column < len(row) and row[column]]

    def is_numeric(self, column: int) -> bool:
        cells = [cell for cell in self.first_cells(column)[:50] if not numbers.is_failed(cell)]
        return 2 * sum(map(numbers.is_number, cells)) > len(cells)

    def decimal(self, column: int) -> str:
        """The column's decimal mark: by its own cells, else by the other columns', else unknown."""
        if column not in self._decimals:
            marks = {self._decimal} if self._decimal else numbers.decimal_marks(self.first_cells(column))
            if not marks and any(not cell.isdecimal() for cell in self.first_cells(column)):
                marks = numbers.decimal_marks(cell for row in self.layout.rows for cell in row)
            if not marks and self.layout.separator == ";" and "," in "".join(self.first_cells(column)):
                marks = {","}
            self._decimals[column] = marks.pop() if len(marks) == 1 else self._file_decimal(marks)
        return self._decimals[column]

    def _file_decimal(self, marks: set[str]) -> str:
        """For a column of whole numbers, which may yet grow to 1.234 or 1,234."""
        if marks:
            return ""
        if -1 not in self._decimals:
            found = numbers.decimal_marks(cell for row in self.layout.rows[:100] for cell in row)
            self._decimals[-1] = found.pop() if len(found) == 1 else ""
        return self._decimals[-1]

    def number(self, cell: str, column: int, line: int) -> float | None:
        """The cell's value, or None for a gap."""
        try:
            return numbers.parse_number(cell, self.decimal(column), self.columns[column].unit)
        except numbers.AmbiguousNumberError:
            raise BoardlifeError(
                f"{self.name}: line {line}: the comma in {cell.strip()!r} may mark decimals or thousands: "
                "give --decimal comma or --decimal point"
            ) from None

    def reading(self, cell: str, column: int, line: int) -> float | None:
        """As `number`, with a gap entered in the ledger."""
        value = self.number(cell, column, line)
        if value is None:
            cause = "not a valid reading" if cell.strip() else "empty"
            self.ledger.add(f"{cause} (a gap)", line, self.columns[column].name)
        return value

    def skip(self, line: int, cells: list[str], cause: str) -> None:
        """Leave a row out, for this cause unless it has a plainer one."""
        plain = [cell.strip() for cell in cells]
        if plain == self.layout.header:
            cause = "the header again"
        elif is_comment(plain):
            cause = "a comment"
        if any(plain):
            self.ledger.add(f"skipped, {cause}", line)

    def is_text(self, cells: list[str]) -> bool:
        """Whether a row is no reading at all: blank, a comment, a repeated header or a footer."""
        if len(self.columns) == 1 and cells and cells[0].strip() and numbers.is_failed(cells[0]):
            return is_comment(cells)
        words = not all(map(numbers.is_failed, cells)) or not "".join(cells).strip("-=*_ \t")
        total = cells and cells[0].strip().lower().rstrip(":") in ("total", "sum", "mean", "average")
        return bool(is_comment(cells) or total or (words and not any(map(numbers.is_number, cells))))

    def data_rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows less those that are no reading at all, where there is no time column to tell them by."""
        for line, cells in self.rows():
            if not cells[0].replace(".", "", 1).isdecimal() and self.is_text(cells):
                self.skip(line, cells, "not a row of readings")
            else:
                yield line, cells

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells, at least one for each column."""
        layout, count = self.layout, len(self.columns)
        for line, cells in records(self._text, layout.separator):
            if line < layout.first_line:
                if line not in layout.header_lines and "".join(cells).strip():
                    self.ledger.add("skipped, above the table", line)
            elif len(cells) == count:
                yield line, cells
            elif "".join(cells[count:]).strip():
                self.skip(line, cells, f"more cells than the {count} columns")
            elif len(cells) > count or len(cells) >= layout.width > 0:
                yield line, cells + [""] * (count - len(cells))
            elif self._text.unterminated or self.is_text(cells):
                self.skip(line, cells, "not a whole row")
            else:
                # Where rows are normally whole, a short one was cut, perhaps within its last cell.
                kept = cells[:-1] if layout.width else cells
                if "".join(kept).strip():
                    yield line, kept + [""] * (count - len(kept))
                else:
                    self.skip(line, cells, "not a whole row")
