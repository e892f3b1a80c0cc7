"""Compares the output that the manual shows with what a command really prints.

In a `console` block, a line that starts with `$ ` is a command, and the lines below it are its stdout and stderr.
A line of `...` stands for any number of lines, and ` ...` at a line's end for the rest of that line. Spacing is free.
A number may be off by 2 %, or by one in its last decimal.
"""

import math
import re

CUT = "..."
_NUMBER = re.compile(r"(\d+(?:,\d{3}(?![\d.]))*(?:\.\d+)?(?:e[-+]\d+)?)")


def steps(block):
    """Each command of a `console` block, with the output that is shown for it."""
    return re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE)


def _same_number(shown, printed):
    last_decimal = 10.0 ** -len(shown.partition(".")[2]) if re.fullmatch(r"\d+\.\d+", shown) else 0
    numbers = (float(own.replace(",", "")) for own in (shown, printed))
    return math.isclose(*numbers, rel_tol=0.02, abs_tol=1.01 * last_decimal)


def _pieces(line):
    """Words and numbers in turn. The engine is `python` where there was no C compiler, with the same results."""
    return _NUMBER.split(" ".join(line.replace("python engine", "native engine").split()))


def _same_line(shown, printed):
    ours, theirs = _pieces(shown.removesuffix(f" {CUT}")), _pieces(printed)
    if shown.endswith(f" {CUT}"):
        theirs = theirs[: len(ours)]
        theirs[-1] = theirs[-1][: len(ours[-1])]
    return ours[::2] == theirs[::2] and all(map(_same_number, ours[1::2], theirs[1::2]))


def _same_lines(shown, printed):
    if not shown:
        return not printed
    if shown[0].strip() == CUT:
        return any(_same_lines(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and _same_line(shown[0], printed[0]) and _same_lines(shown[1:], printed[1:])


def agrees(shown, printed):
    return _same_lines(shown.splitlines(), printed.splitlines())
