"""A bundle's program: its operators, and the limits under which no int64 in them can overflow.

Registers are int32. The first three describe the sample, the channels follow, and each operator
appends its results. docs/format.md gives each operator's arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from edge.binary import Fields, Ints, require
from edge.fixed import INT32_MAX, INT32_MIN

DT, WEIGHT, FLAGS, FIRST_CHANNEL = range(4)
RESTART, WARMING = 1, 2  # bits of FLAGS
AFFINE, LAGS, RATIO, WINDOW, MEDIAN = range(1, 6)

MAX_REGISTERS = 1 << 15
LAG_BITS, LAG_POWERS = 30, 31


class Op(NamedTuple):
    code: int
    results: int
    sources: Ints
    arrays: tuple[Ints, ...]


def within(values: Ints, low: int, high: int) -> bool:
    return not values or (low <= min(values) and max(values) <= high)


def _affine(op: Op) -> int:
    weights, biases, shifts, rectify = op.arrays
    width = len(op.sources)
    require(len(weights) == op.results * width and len(biases) == len(shifts) == op.results, "affine sizes")
    rows = (weights[i * width : (i + 1) * width] for i in range(op.results))
    require(all(sum(map(abs, row)) <= INT32_MAX for row in rows), "affine weights")
    require(within(biases, -(1 << 61), 1 << 61) and within(shifts, 0, 61), "affine bias or shift")
    require(list(rectify) in ([0], [1]), "affine flag")
    return 0


def _lags(op: Op) -> int:
    gains, starts, follows = op.arrays
    count = op.results
    require(len(op.sources) == len(starts) == len(follows) == count, "filter bank sizes")
    require(len(gains) == count * LAG_POWERS and within(gains, 0, 1 << LAG_BITS), "filter bank gains")
    require(within(starts, INT32_MIN, INT32_MAX) and within(follows, 0, 1), "filter bank start")
    return count


def _ratio(op: Op) -> int:
    (settings,) = op.arrays
    require(len(op.sources) == len(settings) == 2 and op.results == 1, "ratio sizes")
    require(0 <= settings[0] <= 30 and 0 < settings[1] <= INT32_MAX, "ratio settings")
    return 0


def _window(op: Op) -> int:
    (settings,) = op.arrays
    require(len(settings) == 2 and op.results == len(op.sources) + 1 <= 17, "window sizes")
    block, blocks = settings
    require(block > 0 and 2 <= blocks <= 256 and block * blocks <= INT32_MAX, "window length")
    return 4 + len(op.sources) * (blocks + 1)


def _median(op: Op) -> int:
    (settings,) = op.arrays
    require(len(op.sources) == op.results == 1 and len(settings) == 2, "median sizes")
    require(0 < settings[0] <= INT32_MAX and 1 <= settings[1] <= 63, "median length")
    return 2 + settings[1]


class Kind(NamedTuple):
    name: str
    arrays: int
    check: Callable[[Op], int]  # returns the operator's state, in int64 words


KINDS = {
    AFFINE: Kind("affine", 4, _affine),
    LAGS: Kind("filter bank", 3, _lags),
    RATIO: Kind("ratio", 1, _ratio),
    WINDOW: Kind("window mean", 1, _window),
    MEDIAN: Kind("median", 1, _median),
}


def state_words(op: Op) -> int:
    return KINDS[op.code].check(op)


def read_program(fields: Fields, channels: int) -> tuple[tuple[Op, ...], int]:
    """The checked operators, and the number of registers."""
    ops, registers = [], FIRST_CHANNEL + channels
    for _ in range(fields.u32()):
        code, results = fields.u32(), fields.u32()
        require(code in KINDS, f"operator {code} is unknown to this release")
        op = Op(code, results, fields.ints(), tuple(fields.ints() for _ in range(KINDS[code].arrays)))
        require(within(op.sources, 0, registers - 1), "an operator reads a register that is not yet written")
        registers += results
        require(results > 0 and registers <= MAX_REGISTERS, "too many registers")
        KINDS[code].check(op)
        ops.append(op)
    return tuple(ops), registers
