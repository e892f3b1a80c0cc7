"""The `boardlife` script: the board's commands and the workstation's. It imports nothing heavy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from edge import cli
from export.commands import table
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.text import TextFile

COMMANDS = {
    "demo": cli.Command("export.commands.demo", "simulate ageing hardware, train, run and plot", "export")
} | table.COMMANDS


def _read_workbook(path: str, sheet: str) -> Iterator[bytes]:
    try:
        from export.datasets.workbook import sheet_as_csv
    except ModuleNotFoundError:
        raise BoardlifeError(f"{path}: a workbook needs pip install '.[export]': or save it as CSV") from None
    return sheet_as_csv(path, sheet)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command in `arguments`, or on the command line, and return its exit code."""
    TextFile.workbook_reader = _read_workbook
    return cli.main(arguments, COMMANDS)
