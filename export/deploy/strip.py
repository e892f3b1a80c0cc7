"""Python source without what a board never reads. Every statement keeps its line, so tracebacks match the project's."""

from __future__ import annotations

import ast
import io
import re
import tokenize

_NOTICE = re.compile(r"\(C\) \d|Copyright|SPDX")


def _without_comments(source: str) -> list[str]:
    lines = source.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT and not _NOTICE.search(token.string):
            row, column = token.start
            lines[row - 1] = lines[row - 1][:column].rstrip()
    return lines


def strip(source: str, keep_module_docstring: bool = False) -> str:
    """The source without docstrings, and without comments other than copyright notices."""
    lines, tree = _without_comments(source), ast.parse(source)
    for node in ast.walk(tree):
        if not isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef)) or ast.get_docstring(node) is None:
            continue
        docstring = node.body[0]
        first, last = docstring.lineno - 1, docstring.end_lineno or docstring.lineno
        indent = lines[first][: docstring.col_offset]
        shares_a_line = indent.strip() or any(statement.lineno == last for statement in node.body[1:2])
        if not shares_a_line and not (node is tree and keep_module_docstring):
            lines[first:last] = [f"{indent}pass" if len(node.body) == 1 else ""] + [""] * (last - first - 1)
    return "\n".join(lines)
