"""`--config FILE`: a command's options, one a line, in a plain subset of TOML."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import closing

from edge.commands.serial_options import FREE_TEXT
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.text import TextFile

PATHS = ("bundles", "state", "log", "trace", "record", "prom", "sysfs")
_LINE = re.compile(r"(?:--)?([A-Za-z][\w-]*)\s*(?:=\s*(.*))?")
_ITEM = r"""\s*(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|([^"'\s{0}][^{0}]*?))\s*"""
_END = r"(?:\s#.*)?$"
_MAX_LINES = 1000


def _values(text: str) -> list[str] | None:
    listed = re.fullmatch(r"\[(.*?),?\s*\]\s*(?:#.*)?", text)
    pattern = _ITEM.format(",") + "(?:,|$)" if listed else _ITEM.format("\\n") + _END
    rest, values = listed[1] if listed else text, []
    while rest.strip():
        if not (found := re.match(pattern, rest)):
            return None
        values.append(re.sub(r'\\(["\\])', r"\1", found[1]) if found[1] is not None else found[2] or found[3] or "")
        rest = rest[found.end() :]
    return values


def _arguments(name: str, values: list[str], folder: str) -> Iterator[str]:
    for value in values:
        if value.lower() in ("true", "false") and name not in FREE_TEXT:
            yield from ["--sysfs=/" if name == "sysfs" else f"--{name}"] if value.lower() == "true" else []
            continue
        if name in PATHS and value != "-":
            value = os.path.join(folder, os.path.expanduser(value))
        yield value if name == "bundles" else f"--{name}={value}"


def _config_arguments(path: str, parser: argparse.ArgumentParser) -> Iterator[str]:
    """The file's options as they would stand on the command line. A relative path starts from the file's folder.

    Raises BoardlifeError or UsageError, with the line, for one that the parser does not take.
    """
    with closing(TextFile(path)) as lines:
        for number, line in enumerate(map(str.strip, lines), 1):
            if not line or line[0] in "#;" or line == "[run]":
                continue
            found, place = _LINE.fullmatch(line), f"{path}: line {number}"
            values = _values(found[2]) if found and found[2] is not None else ["true"]
            name = found[1].lower().replace("_", "-") if found else ""
            lacks_text = found and found[2] is None and name in FREE_TEXT
            if name in ("", "config", "help", "root") or lacks_text or not values or number > _MAX_LINES:
                raise BoardlifeError(f'{place}: write an option as period = "10s", or a list in [brackets]')
            arguments = list(_arguments("bundles" if name == "bundle" else name, values, os.path.abspath(f"{path}/..")))
            try:
                parser.parse_args(arguments)
            except UsageError as error:
                raise UsageError(f"{place}: {error}") from None
            yield from arguments


def parse_with_config(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> argparse.Namespace:
    """Parse a command line, after the file that its --config names, so that the command line wins."""
    args = parser.parse_intermixed_args(arguments)
    return parser.parse_intermixed_args([*_config_arguments(args.config, parser), *arguments]) if args.config else args
