"""A recorded table as a stream of rows, with an account of all that was skipped."""

from __future__ import annotations

from collections.abc import Iterator

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs import formats, numbers
from firmware_bridge.sources.logs.cells import records
from firmware_bridge.sources.logs.detection import detect_layout
from firmware_bridge.sources.logs.keyed import parse_keyed, split_prefix
from firmware_bridge.sources.logs.layout import KEYED, Layout, Rows, is_comment
from firmware_bridge.sources.logs.schema import TableSchema
from firmware_bridge.sources.logs.text import TextFile
from firmware_bridge.sources.logs.timestamps import parse_timestamp


def _has_unnamed_text(layout: Layout) -> bool:
    """Whether words stand among cells with no header; or a name was cut from a clock, as `May 21 08` would be."""
    if layout.separator == KEYED:
        pairs = zip(layout.header, layout.rows[-1])
        return any(name[-1].isdigit() and cell[:2].isdigit() and cell[2:3] == ":" for name, cell in pairs)
    return not layout.header and not all(_cell_is_plain(cell) for row in layout.rows[-3:] for cell in row)


def _cell_is_plain(cell: str) -> bool:
    return bool(numbers.is_failed(cell) or numbers.is_number(cell) or parse_timestamp(cell))


def _find_layout(text: TextFile) -> tuple[Layout, Rows | None]:
    """The layout; and the rows too, where a format translates them."""
    lines: list[str] = []
    for lines, final in text.heads():
        found = formats.recognise(lines, text.name)
        layout = None if found else detect_layout(lines, text.name)
        if not found and (layout is None or _has_unnamed_text(layout)):
            from firmware_bridge.sources.logs import free_text

            found = free_text.recognise(lines, layout)
        if not (final or found or (layout and (layout.header_lines or len(layout.rows) > 2))):
            continue
        if found:
            from firmware_bridge.sources.logs.translated import translate

            return translate(text, found, len(lines))
        if layout:
            return layout, None
    cause = "no row of numbers in its first lines" if "".join(lines).strip() else "it is empty"
    raise BoardlifeError(f"{text.name}: {cause}: give a table with a row for each reading")


class Table(TableSchema):
    """One pass over a text table. Opening it detects the layout, and raises BoardlifeError if there is none."""

    def __init__(self, path: str, decimal: str = "") -> None:
        self.text = TextFile(path)
        self.rereadable = self.text.rereadable
        try:
            layout, self._translated = _find_layout(self.text)
            super().__init__(self.text.name, layout, decimal)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the file. The caller reports `skipped`."""
        self.text.close()

    def read_again(self) -> Rows:
        """The rows of a table that is `rereadable`, in a pass of their own."""
        again = Table(self.name)
        try:
            yield from again.rows()
        finally:
            again.close()

    def is_text(self, cells: list[str]) -> bool:
        """Whether a row is no reading at all: blank, a comment, a repeated header or a footer."""
        if len(cells) == 1 and cells[0].strip() and numbers.is_failed(cells[0]):
            return is_comment(cells)
        words = not all(map(numbers.is_failed, cells)) or not "".join(cells).strip("-=*_ \t")
        total = cells and cells[0].strip().lower().rstrip(":") in ("total", "sum", "mean", "average")
        return bool(is_comment(cells) or total or (words and not any(map(numbers.is_number, cells))))

    def data_rows(self) -> Rows:
        """The rows less those that are no reading at all, where there is no time column to tell them by."""
        for line, cells in self.rows():
            if not cells[0].replace(".", "", 1).isdecimal() and self.is_text(cells):
                self.skip(line, cells, "not a row of readings")
            else:
                yield line, cells

    def rows(self) -> Rows:
        """Each row's line number and cells, a cell for each column. Rows that do not fit are counted in `skipped`."""
        if self._translated is not None:
            return self._translated_rows(self._translated)
        if not self.layout.prefixed:
            return self._split(iter(self.text))
        return self._prefixed_rows()

    def _translated_rows(self, rows: Rows) -> Rows:
        count = len(self.columns)
        for line, cells in rows:
            if not cells:
                self.skipped.add("skipped, not understood", line)
            elif line == self.text.unterminated_line and self._looks_truncated(len(cells) - 1, cells[-1]):
                self.skip(line, cells, "not a whole row")
            elif "".join(cells[count:]).strip():
                self.skip(line, cells, f"more cells than the {count} columns")
            else:
                yield line, cells if len(cells) == count else (cells + [""] * count)[:count]

    def _prefixed_rows(self) -> Rows:
        prefix = ""

        def bare_lines() -> Iterator[str]:
            nonlocal prefix
            for line in self.text:
                prefix, rest = split_prefix(line)
                yield rest

        for line, cells in self._split(bare_lines()):
            if self.is_text(cells):  # a banner has a time too
                self.skip(line, cells, "not a row of readings")
            else:
                yield line, [prefix, *cells]

    def _split(self, lines: Iterator[str]) -> Rows:
        return self._keyed_rows(lines) if self.layout.separator == KEYED else self._separated_rows(lines)

    def _keyed_rows(self, lines: Iterator[str]) -> Rows:
        names = dict.fromkeys(self.layout.header, "")
        for line, text in enumerate(lines, 1):
            record = parse_keyed(text)
            if not record or names.keys().isdisjoint(record):
                self.skip(line, [text], "not a line of readings")
            elif self.text.unterminated and self._looks_truncated(*next(reversed(record.items()))) and "{" not in text:
                self.skip(line, [text], "not a whole row")
            else:
                if not record.keys() <= names.keys():
                    self.skipped.add("passed over a name that is not among the first lines' columns", line)
                yield line, [record.get(name, "") for name in names]

    def _looks_truncated(self, column: int | str, cell: str) -> bool:
        """Whether the file's very last cell has fewer digits than a column of one fixed format always has."""
        if isinstance(column, str):
            column = self.layout.header.index(column) if column in self.layout.header else 0
        earlier = self.first_cells(column + self.layout.prefixed)[:-1]
        places = {len(text.replace(",", ".").partition(".")[2]) for text in earlier}
        if len(earlier) < 3 or len(places) > 1 or numbers.is_failed(cell) or not all(map(numbers.is_number, earlier)):
            return False
        if max(places):
            return len(cell.strip().replace(",", ".").partition(".")[2]) < max(places)
        return len(cell.strip()) + 1 < min(map(len, earlier))

    def _separated_rows(self, lines: Iterator[str]) -> Rows:
        layout, text = self.layout, self.text
        count, first_line = len(self.columns) - layout.prefixed, layout.first_line
        for line, cells in records(lines, layout.separator):
            line += text.lines_passed_over
            if line < first_line:
                if line not in layout.header_lines and "".join(cells).strip() and cells[0] != "sep=":
                    self.skipped.add("skipped, above the table", line)
            elif (
                text.unterminated
                and len(cells) <= count
                and (len(cells) < (layout.width or count) or self._looks_truncated(len(cells) - 1, cells[-1]))
            ):
                self.skip(line, cells, "not a whole row")
            elif len(cells) == count:
                yield line, cells
            elif "".join(cells[count:]).strip():
                self.skip(line, cells, f"more cells than the {count} columns")
            elif len(cells) > count or len(cells) >= layout.width > 0:
                yield line, (cells + [""] * count)[:count]
            else:
                # Where rows are normally whole, a short one was cut, perhaps within its last cell.
                kept = cells[:-1] if layout.width else cells
                if "".join(kept).strip() and not self.is_text(cells):
                    yield line, kept + [""] * (count - len(kept))
                else:
                    self.skip(line, cells, "not a whole row")
