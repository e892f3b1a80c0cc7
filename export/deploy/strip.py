"""Python source without what a board never reads. Every statement keeps its line, so tracebacks match the project's."""

from __future__ import annotations

import ast
import io
import re
import tokenize
from collections.abc import Iterator

_NOTICE = re.compile(r"\(C\) \d|Copyright|SPDX")
_ARROW = b" -> "


def _without_comments(source: str) -> list[bytes]:
    """The lines in UTF-8, in which `ast` counts columns."""
    lines = source.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(source).readline) if "#" in source else ():
        if token.type == tokenize.COMMENT and not _NOTICE.search(token.string):
            row, column = token.start
            lines[row - 1] = lines[row - 1][:column].rstrip()
    return [line.encode() for line in lines]


def _annotations(nodes: list[ast.AST], lines: list[bytes]) -> Iterator[tuple[int, int, int | None]]:
    """The row, start and end of each annotation of an argument or a result that lies on one line."""
    for node in nodes:
        if isinstance(node, ast.arg) and node.annotation and node.lineno == node.end_lineno:
            yield node.lineno - 1, node.col_offset + len(node.arg.encode()), node.end_col_offset
        elif isinstance(node, ast.FunctionDef) and (result := node.returns) and result.lineno == result.end_lineno:
            row, start = result.lineno - 1, result.col_offset - len(_ARROW)
            if lines[row].startswith(_ARROW, start):  # else it is in brackets
                yield row, start, result.end_col_offset


def _blank_docstring(body: list[ast.stmt], lines: list[bytes]) -> None:
    docstring, *rest = body
    first, last = docstring.lineno - 1, docstring.end_lineno or docstring.lineno
    indent = lines[first][: docstring.col_offset]
    shares_a_line = indent.strip() or (rest and rest[0].lineno == last)
    if not shares_a_line:
        lines[first:last] = [b"" if rest else indent + b"pass"] + [b""] * (last - first - 1)


def strip(source: str, keep_module_docstring: bool = False) -> bytes:
    """The source in UTF-8, without docstrings, functions' annotations, and comments other than copyright notices."""
    lines, tree = _without_comments(source), ast.parse(source)
    nodes = list(ast.walk(tree))
    for node in nodes:
        is_kept = node is tree and keep_module_docstring
        if isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef)) and ast.get_docstring(node) and not is_kept:
            _blank_docstring(node.body, lines)
    for row, start, end in sorted(_annotations(nodes, lines), reverse=True):
        lines[row] = lines[row][:start] + lines[row][end:]
    return b"\n".join(lines)
