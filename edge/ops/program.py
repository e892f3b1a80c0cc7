"""A bundle's program: its operators, and the limits under which no int64 in them can overflow.

Registers are int32. The first three describe the sample, the channels follow, and each operator
appends its results. docs/format.md gives each operator's arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import NamedTuple

from edge.bundle.fields import Fields, width_of
from edge.errors import require
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, LOG_BITS, MAX_TICKS, Ints, within
from edge.ops.registers import FIRST_CHANNEL

AFFINE, FILTER_BANK, RATIO, WINDOW, MEDIAN, PRODUCT, TABLE, KERNEL, TREES, SAMPLER, TOTAL = range(1, 12)
RAINFLOW, EXPOSURE, MAXIMUM, COOLING, FROZEN, THROTTLING = range(12, 18)

MAX_REGISTERS, SOURCE_WIDTH = 1 << 15, 2
LAG_BITS, LAG_POWERS = 30, 31
CELL_BITS, MAX_AXES = 24, 8  # of tables
SAMPLER_HEAD, SAMPLER_WORDS, SLOPE_BITS = 5, 12, 20  # its state is the head, and so many words a sensor
# Of damage: the fraction of a law's exponent; a mantissa; the cells of an octave.
EXPONENT_BITS, POWER_BITS, OCTAVE_BITS = 16, 29, 4
COUNTER_HEAD = 7  # words of the rainflow counter's state
MAX_DIMENSIONS = 1024  # of kernel sums
_MAX_WORK = 1 << 26  # products in one operator


class Op(NamedTuple):
    code: int
    results: int
    sources: Ints
    arrays: tuple[Ints, ...]


def _affine(op: Op) -> int:
    weights, biases, shifts, settings = op.arrays
    require(len(settings) == 2 and settings[0] > 0 and settings[1] in (0, 1), "affine settings")
    width, rows = settings[0], len(biases)
    groups, odd = divmod(len(op.sources), width)
    require(groups and rows and not (odd or op.results % groups or op.results % rows), "affine groups")
    require(len(weights) == rows * width and len(shifts) == rows and op.results * width <= _MAX_WORK, "affine sizes")
    require(
        all(sum(map(abs, weights[i * width : (i + 1) * width])) <= INT32_MAX for i in range(rows)), "affine weights"
    )
    require(within(biases, -(1 << 61), 1 << 61) and within(shifts, 0, 61), "affine bias or shift")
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
    require(len(settings) == 2 and 0 <= op.results - len(op.sources) <= 1 and op.results <= 17, "window sizes")
    block, blocks = settings
    require(block > 0 and 2 <= blocks <= 256 and block * blocks <= INT32_MAX, "window length")
    return 4 + (op.results - 1) * (blocks + 1)


def _median(op: Op) -> int:
    (settings,) = op.arrays
    require(len(op.sources) == op.results == 1 and len(settings) == 2, "median sizes")
    require(0 < settings[0] <= INT32_MAX and 1 <= settings[1] <= 63, "median length")
    return 2 + settings[1]


def _product(op: Op) -> int:
    (shifts,) = op.arrays
    require(len(op.sources) == 2 * op.results == 2 * len(shifts) and within(shifts, 0, 61), "product sizes")
    return 0


def _check_grid(values: Ints, sizes: Ints, bits: Ints) -> None:
    require(0 < len(sizes) == len(bits) <= MAX_AXES and min(sizes) >= 2 and prod(sizes) == len(values), "table sizes")
    require(within(bits, 0, CELL_BITS) and all(n - 1 << b <= INT32_MAX for n, b in zip(sizes, bits)), "table axes")
    largest = 1 << (30 if len(sizes) == 1 else 24)
    require(within(values, -largest, largest), "table values")


def _table(op: Op) -> int:
    values, sizes, bits = op.arrays
    _check_grid(values, sizes, bits)
    require(len(op.sources) == op.results * len(sizes) and op.results * 4 ** len(sizes) <= _MAX_WORK, "table sources")
    return 0


def difference_bits(dimensions: int) -> int:
    """A kernel sum limits each difference to ±2 to this power, so that their squares sum within int64."""
    return (62 - (dimensions - 1).bit_length()) // 2


def _kernel(op: Op) -> int:
    centres, weights, values, settings = op.arrays
    require(len(settings) == 4 and within(settings, 0, 61) and settings[0] <= 30, "kernel settings")
    _check_grid(values, [len(values)], settings[2:3])
    require(0 < len(op.sources) <= MAX_DIMENSIONS and len(centres) == len(weights) * len(op.sources), "kernel sizes")
    require(len(weights) % op.results == 0 and within(centres, INT32_MIN, INT32_MAX), "kernel sizes")
    each, largest = len(weights) // op.results, 2 * max(map(abs, values)) + 2
    sums = (sum(map(abs, weights[i * each : (i + 1) * each])) for i in range(op.results))
    require(max(sums) * largest <= 1 << 62, "kernel weights")
    return 0


def _trees(op: Op) -> int:
    roots, bases, features, thresholds, levels, lefts, rights, leaves = op.arrays
    count = len(features)
    require(op.results == 1 and 0 < len(roots) == len(bases) and roots[0] == 0, "tree sizes")
    require(len(thresholds) == len(lefts) == len(rights) == count, "tree sizes")
    require(within(features, 0, len(op.sources) - 1) and within(leaves, INT32_MIN, INT32_MAX), "tree values")
    require(within(thresholds, *((0, len(levels) - 1) if levels else (INT32_MIN, INT32_MAX))), "tree thresholds")
    for root, end, base in zip(roots, [*roots[1:], count], bases):
        require(root < end <= count and 0 <= base < len(leaves), "a tree's place")
        for children in (lefts, rights):  # every step leads forward, so every walk ends
            require(all(base - len(leaves) < children[i] < end - i for i in range(root, end)), "a tree's branch")
    return 0


def _sampler(op: Op) -> int:
    settings, slopes, least = op.arrays
    sensors = len(op.sources) - 1
    require(
        len(settings) == 4 and len(slopes) == len(least) == sensors and op.results == 2 * sensors + 3, "sampler sizes"
    )
    require(
        within(settings, INT32_MIN, INT32_MAX) and min(settings[:2]) >= 0 and 0 < settings[3] <= 64, "sampler settings"
    )
    require(within(slopes, -(1 << 28), 1 << 28) and within(least, 0, INT32_MAX), "sampler settings")
    return SAMPLER_HEAD + sensors * SAMPLER_WORDS


def _total(op: Op) -> int:
    _product(op)
    return op.results


def _check_octave(values: Ints, low: int, high: int) -> None:
    require(len(values) == (1 << OCTAVE_BITS) + 1 and within(values, low, high), "a table of logarithms or powers")


def _fatigue(op: Op) -> int:
    settings, exponents, heats, logs, powers = op.arrays
    require(len(op.sources) == 1 and op.results == 3 and len(settings) == 5 and len(exponents) == 2, "rainflow sizes")
    _, depth, shortest, longest, bits = settings
    require(within(settings, 0, INT32_MAX) and 4 <= depth <= 64 and 0 < shortest <= longest, "rainflow settings")
    require(within(exponents, 0, 16 << EXPONENT_BITS), "rainflow exponents")
    _check_grid(heats, [len(heats)], [bits])
    _check_octave(logs, 0, 1 << LOG_BITS)
    _check_octave(powers, 1 << POWER_BITS, 2 << POWER_BITS)
    return COUNTER_HEAD + 2 * depth + 2


def _exposure(op: Op) -> int:
    require(op.results == 2 * len(op.sources), "exposure sizes")
    _check_octave(op.arrays[0], 1 << POWER_BITS, 2 << POWER_BITS)
    return op.results


def _greatest(op: Op) -> int:
    require(op.sources and op.results == 1, "maximum sizes")
    return 0


def _cooling(op: Op) -> int:
    settings, bands = op.arrays
    require(len(op.sources) == len(settings) == 4 and op.results == 3 and 0 < len(bands) <= 64, "cooling alarm sizes")
    confirm, memory, lowest, spacing = settings
    require(within([confirm, memory, spacing, *bands], 1, INT32_MAX), "cooling alarm settings")
    require(INT32_MIN <= lowest <= INT32_MAX, "cooling alarm settings")
    return 10


def _frozen(op: Op) -> int:
    (settings,) = op.arrays
    require(len(op.sources) == 2 and op.results == 1 and len(settings) == 3, "frozen alarm sizes")
    require(within(settings, 1, MAX_TICKS) and max(settings[:2]) <= INT32_MAX, "frozen alarm settings")
    return 5


def _throttling(op: Op) -> int:
    times, limits = op.arrays
    require(len(op.sources) == 4 and op.results == 1 and (len(times), len(limits)) == (2, 5), "throttling alarm sizes")
    require(within(times, 1, INT32_MAX), "throttling alarm settings")
    return 2


class Kind(NamedTuple):
    name: str
    arrays: int
    check: Callable[[Op], int]  # returns the operator's state, in int64 words
    widths: tuple[int, ...] = ()  # in bytes, of its first arrays; 0 for any. The core's inner loops rely on them


KINDS = {
    AFFINE: Kind("affine", 4, _affine, (0, 8, 1)),
    FILTER_BANK: Kind("filter bank", 3, _lags, (4,)),
    RATIO: Kind("ratio", 1, _ratio),
    WINDOW: Kind("window mean", 1, _window),
    MEDIAN: Kind("median", 1, _median),
    PRODUCT: Kind("product", 1, _product),
    TABLE: Kind("table", 3, _table),
    KERNEL: Kind("kernel sum", 4, _kernel),
    TREES: Kind("trees", 8, _trees),
    SAMPLER: Kind("cycle sampler", 3, _sampler),
    TOTAL: Kind("total", 1, _total),
    RAINFLOW: Kind("rainflow", 5, _fatigue),
    EXPOSURE: Kind("exposure", 1, _exposure),
    MAXIMUM: Kind("maximum", 0, _greatest),
    COOLING: Kind("cooling alarm", 2, _cooling),
    FROZEN: Kind("frozen-sensor alarm", 1, _frozen),
    THROTTLING: Kind("throttling alarm", 2, _throttling, (0, 4)),
}


def state_size(op: Op) -> int:
    return KINDS[op.code].check(op)


def read_program(fields: Fields, channels: int) -> tuple[tuple[Op, ...], int]:
    """The checked operators, and the number of registers."""
    ops, registers = [], FIRST_CHANNEL + channels
    for _ in range(fields.u32()):
        code, results = fields.u32(), fields.u32()
        require(code in KINDS, f"operator {code} is unknown to this release")
        op = Op(code, results, fields.ints(), tuple(fields.ints() for _ in range(KINDS[code].arrays)))
        require(within(op.sources, 0, registers - 1), "an operator reads a register that is not yet written")
        fixed = zip((op.sources, *op.arrays), (SOURCE_WIDTH, *KINDS[code].widths))
        require(all(width in (0, width_of(values)) for values, width in fixed), "an array's width")
        require(code != AFFINE or width_of(op.arrays[0]) < 8, "an array's width")
        registers += results
        require(results > 0 and registers <= MAX_REGISTERS, "too many registers")
        KINDS[code].check(op)
        ops.append(op)
    return tuple(ops), registers
