"""Writes docs/commands.md from the command line's own parsers: python tests/system/reference.py"""

import argparse
import importlib
import os
import textwrap
from pathlib import Path

from export.cli import COMMANDS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "commands.md"
OPENING = """\
# Commands

This page lists every command and option. It is generated from the parsers by `python tests/system/reference.py`, so
`boardlife COMMAND --help` says the same. The [tutorial](tutorial.md) shows the usual order of the commands.

`D` is a duration, such as `20ms`, `10min`, `2h`, `90d` or `10y`. `COL` is a column of a [log](logs.md), given by
its name or by its position from 1. A `BUNDLE` is a model file (`.blm`), and a `LOG` or `TABLE` is a file of readings.
Board commands need only `pip install .` or [the packed file](deploy.md).
"""


def _cell(text):
    return " ".join(text.split()).replace("|", "\\|").replace("*", "\\*").replace("<", "&lt;")


def _option_row(action):
    value = action.metavar or (",".join(map(str, action.choices)).join("{}") if action.choices else action.dest.upper())
    value = {0: "", "?": f"[{value}]", "*": f"[{value}...]", "+": f"{value}..."}.get(action.nargs, value)
    spelling = f"{', '.join(action.option_strings)} {value}".strip().replace("|", "\\|")
    facts = [(action.help or "") % vars(action)]
    if action.option_strings and action.required:
        facts.append("(required)")
    if isinstance(action, argparse._AppendAction):
        facts.append("(may be repeated)")
    if action.default and "default" not in facts[0] and isinstance(action.default, (str, int, float)):
        facts.append(f"(default: {action.default})")
    return f"| `{spelling}` | {_cell(' '.join(facts))} |"


def _section(name, command):
    module, parser = importlib.import_module(command.module), argparse.ArgumentParser(add_help=False)
    module.configure(parser)
    paragraphs = [textwrap.dedent(own).strip() for own in module.__doc__.split("\n\n")]
    paragraphs = [f"```text\n{own}\n```" if own.startswith("boardlife ") else own for own in paragraphs]
    rows = [_option_row(action) for action in parser._actions if action.help != argparse.SUPPRESS]
    return "\n\n".join([f"## {name}", *paragraphs, "\n".join(["| argument | meaning |", "|---|---|", *rows])])


def _where(command):
    if command.extra:
        return f"workstation, with `.[{command.extra}]`"
    return "board" if command.module.startswith("edge.") else "workstation"


def render():
    """The page's text, as the parsers stand now."""
    index = ["| command | purpose | runs on |", "|---|---|---|"]
    index += [f"| [`{name}`](#{name.replace(' ', '-')}) | {c.summary} | {_where(c)} |" for name, c in COMMANDS.items()]
    return "\n\n".join([OPENING.strip(), "\n".join(index), *(_section(*own) for own in COMMANDS.items())]) + "\n"


if __name__ == "__main__":
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    PAGE.write_text(render(), encoding="utf-8")
