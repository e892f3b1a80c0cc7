"""Runs a command for a Python caller: keywords become its flags, and what it writes and prints becomes a Result."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import os
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import onnx

from edge.bundle.reader import load_bundle
from export.api.tables import is_path, is_table, write_table
from export.cli import COMMANDS
from export.commands import training
from export.datasets.workbook import sheet_as_csv
from export.train.bundle_files import write_bundle
from export.train.settings import Trained
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.text import TextFile

_NOT_KEYWORDS = "--help", "--json", "--output"
_WARNING = "boardlife: warning: "
_ONE_AT_A_TIME = threading.Lock()  # a call borrows the process's stdout and stderr


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A bundle, with what was measured and noticed while it was made."""

    max_error: float | None  # of fixed point, as the command reports it; None if there is no model to compare with
    notes: dict[str, str]
    warnings: tuple[str, ...]
    _trained: Trained
    _report: str
    _inputs: tuple[str, ...]
    _source_model: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bundle, and its ONNX files beside it, as `-o` does. Raises BoardlifeError."""
        training.check_output(os.fspath(path), self._inputs, self._source_model)
        write_bundle(self._trained, os.fspath(path), self._source_model)

    def __repr__(self) -> str:
        return "\n".join([self._report, *(f"warning: {warning}" for warning in self.warnings)])


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


class _Stderr(io.StringIO):
    """Keeps a command's warnings, and passes on the rest, such as progress."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._real, self._in_warning = sys.stderr, False

    def write(self, text: str) -> int:
        if text.startswith(_WARNING):
            self.warnings.append(text.removeprefix(_WARNING))
        elif not (self._in_warning and text == "\n"):
            self._real.write(text)
        self._in_warning = text.startswith(_WARNING)
        return len(text)


class Call:
    """One command, with a folder for the files that stand for its arguments in memory."""

    def __init__(self, command: str, folder: str) -> None:
        self._command, self._prefix = command, folder + os.sep
        self._users_files: list[str] = []
        self._in_memory = False
        self._source_model = ""

    def model(self, model: Any) -> str:
        """The path of an ONNX model, which is written first if it is in memory."""
        if is_path(model):
            self._source_model = os.path.abspath(model)
            return str(os.fspath(model))
        onnx.save(model, self._prefix + "model", format="protobuf")
        return self._prefix + "model"

    def table(self, table: Any, name: str = "data", columns: Sequence[str] = ()) -> str:
        """The path of a table, which is written first if it is in memory. Messages will call it `name`."""
        if is_path(table):
            if not str(table).startswith(self._prefix):
                self._users_files.append(os.path.abspath(table))
            return str(os.fspath(table))
        write_table(table, self._prefix + name, columns)
        self._in_memory = True
        return self._prefix + name

    def tables(self, data: Any) -> list[str]:
        """The paths of one table, or of each in a list."""
        if isinstance(data, (list, tuple)) and all(is_path(own) or is_table(own) for own in data):
            return [self.table(own, f"data{i}") for i, own in enumerate(data)]
        return [self.table(data)]

    def _flags(self, parser: argparse.ArgumentParser, options: Mapping[str, Any]) -> Iterator[str]:
        actions = parser._option_string_actions
        known = {flag[2:].replace("-", "_"): flag for flag in actions if flag[1] == "-" and flag not in _NOT_KEYWORDS}
        for name, value in options.items():
            if name not in known:
                raise UsageError(f"{self._command} has no option {name}: choose from {', '.join(sorted(known))}")
            flag = known[name]
            if value is None:
                continue
            if actions[flag].nargs == 0:
                if value not in (True, False):
                    raise UsageError(f"{name} is True or False, not {value!r}")
                yield from [flag] if value else []
            elif actions[flag].metavar == "TABLE":
                yield f"{flag}={self.table(value, name)}"
            elif isinstance(value, (Mapping, set, frozenset)):
                raise UsageError(f"{name} takes what {flag} does, not a {type(value).__name__}: give text or a list")
            elif isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0:
                if len(value) != 1 and not isinstance(actions[flag], argparse._AppendAction):
                    raise UsageError(f"{name} takes one value, not {len(value)}")
                yield from (f"{flag}={own}" for own in value)
            else:
                yield f"{flag}={value}"

    def run(self, positional: Sequence[str], options: Mapping[str, Any]) -> Result:
        """Run the command. Raises BoardlifeError as it does."""
        module, parser = importlib.import_module(COMMANDS[self._command].module), _Parser(allow_abbrev=False)
        module.configure(parser)
        path, flags = self._prefix + "bundle", list(self._flags(parser, options))
        if self._in_memory and not self._users_files:
            flags.append("--decimal=point")
        args = parser.parse_args([*flags, f"--output={path}", *(["--", *positional] if positional else [])])
        TextFile.workbook_reader = sheet_as_csv
        with (
            _ONE_AT_A_TIME,
            contextlib.redirect_stdout(io.StringIO()) as printed,
            contextlib.redirect_stderr(_Stderr()) as stderr,
        ):
            module.main(args)
        bundle = load_bundle(path)
        model, trend = (
            onnx.load(own) if os.path.exists(own) else None for own in (f"{path}.onnx", f"{path}.trend.onnx")
        )
        return Result(
            bundle.max_error if bundle.max_error or bundle.origin else None,
            dict(bundle.info),
            tuple(warning.replace(self._prefix, "") for warning in stderr.warnings),
            Trained(bundle, model, trend),
            printed.getvalue().replace(self._prefix, "").rstrip(),
            (*self._users_files, self._source_model),
            self._source_model,
        )


@contextlib.contextmanager
def calling(command: str) -> Iterator[Call]:
    """A Call whose folder is removed afterwards, and is left out of any error's message."""
    with tempfile.TemporaryDirectory(prefix="boardlife-") as folder:
        try:
            yield Call(command, folder)
        except BoardlifeError as error:
            error.args = (str(error).replace(folder + os.sep, ""),)
            raise
