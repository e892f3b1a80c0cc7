"""A sheet of an .xlsx workbook as CSV, for the reader that every command shares. Rows keep their numbers."""

from __future__ import annotations

import datetime
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl

from firmware_bridge.errors import BoardlifeError

MAX_UNPACKED = 1 << 30
_ROWS_SEEN = 400


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, str):
        return '"' + " ".join(value.split()).replace('"', '""') + '"'
    if isinstance(value, (int, float)):  # with an exponent, so that 1.234 is never taken for thousands
        percent = "%" in cell.number_format and '"%"' not in cell.number_format and "\\%" not in cell.number_format
        number = float(f"{100 * value:.15g}") if percent else value + 0
        text = repr(number)
        if len(text.partition(".")[2]) == 3 and "e" not in text:
            text += "e0"
        return f"{text}%" if percent else text
    return "" if value is None else str(value)


def _numbers(sheet: Any) -> int:
    rows = itertools.islice(sheet.iter_rows(values_only=True), _ROWS_SEEN)
    return sum(value is not None and str(value).lstrip("-+ ")[:1].isdigit() for row in rows for value in row)


def _choose(book: Any, path: str, wanted: str) -> Any:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state them wrongly
    named = [sheet for sheet in book.worksheets if sheet.title.casefold() == wanted.casefold()]
    if not wanted:
        counts = {sheet: _numbers(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
        named = [sheet for sheet, count in counts.items() if 4 * count >= max(counts.values())]
    if len(named) != 1:
        titles = [sheet.title for sheet in named or book.worksheets]
        problem = f"no sheet {wanted!r}" if wanted else "several sheets could be meant"
        raise BoardlifeError(f"{path}: {problem}; it has {', '.join(titles)}: name one, as in '{path}#{titles[0]}'")
    return named[0]


def sheet_as_csv(path: str, sheet: str) -> Iterator[bytes]:
    """The CSV lines of the named sheet, or of the one with the numbers.

    Raises BoardlifeError if there is no such one.
    """
    try:
        with open(path, "rb") as file:
            if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > MAX_UNPACKED:
                raise BoardlifeError(f"{path}: it unpacks to more than {MAX_UNPACKED >> 30} GB: save it as CSV")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                rows = _choose(book, path, sheet).iter_rows()
            width = 0
            for row in rows:
                cells = list(map(_text, row))
                width = max(width, len(cells))  # a sheet leaves out the empty cells at a row's end
                yield (",".join(cells + [""] * (width - len(cells))) + "\n").encode(errors="replace")
    except BoardlifeError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or spreadsheet layer, each in its own way
        raise BoardlifeError(
            f"{path}: not a whole .xlsx workbook ({str(error)[:80]}): save it again, or as CSV"
        ) from None
