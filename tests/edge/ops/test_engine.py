"""Each operator against plain floating point or exact fractions."""

import math
import statistics
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.bundle.reader import Bundle, Channel
from edge.engines.python import PythonEngine
from edge.errors import FormatError
from edge.ops.affine import Affine
from edge.ops.filters import Median, WindowMean
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, ONE, divide, shift
from edge.ops.functions import Maximum, Product, Ratio
from edge.ops.registers import RESTART, WARMING
from edge.ops.tables import KernelSum, Table
from edge.ops.trees import Trees
from export.lower import batch, streams
from export.lower.builder import Builder

WIDE = (-1e9, 1e9)
CHANNEL = Channel("x", "", 0.0, 1.0, WIDE, WIDE, WIDE, WIDE, 0)
int32 = st.integers(INT32_MIN, INT32_MAX)


def machine(*ops, channels=1):
    first = 3 + channels
    engine = PythonEngine(Bundle({}, (CHANNEL,) * channels, ops, first + sum(op.results for op in ops), (), 0.0))

    def step(*values, dt=1, weight=1, flags=0):
        engine.registers[:first] = dt, weight, flags, *values
        engine.step()
        return engine.registers[first:]

    step.engine = engine
    return step


def nearest(fraction):
    return math.floor(fraction + Fraction(1, 2))


@given(st.integers(-(2**62), 2**62), st.integers(0, 61), st.integers(1, 2**31))
def test_there_is_one_rounding_rule(value, bits, by):
    assert shift(value, bits) == nearest(Fraction(value, 2**bits))
    assert divide(value, by) == nearest(Fraction(value, by))


@given(int32, int32, st.integers(-(2**29), 2**29), st.integers(-(2**40), 2**40), st.integers(0, 61), st.booleans())
def test_affine_rounds_and_saturates(x, y, weight, bias, bits, rectify):
    step = machine(
        Affine([3, 4], weights=[weight, -3], biases=[bias], shifts=[bits], width=2, rectify=rectify), channels=2
    )
    exact = nearest(Fraction(weight * x - 3 * y + bias, 2**bits))
    exact = max(exact, 0) if rectify else exact
    assert step(x, y) == [min(max(exact, INT32_MIN), INT32_MAX)]
    assert step.engine.saturations == (not INT32_MIN <= exact <= INT32_MAX)


def test_ratio_holds_its_denominator():
    step = machine(Ratio([3, 4], fraction_bits=10, min_denominator=20), channels=2)
    assert [step(5, 40), step(5, 0), step(-5, -30)] == [[128], [256], [-256]]


def rc_stage(tau):
    builder = Builder([CHANNEL], [WIDE], 2**22)
    streams.filter_bank(builder, builder.channels.linear, np.array([1 / tau]), np.array([0]))
    return machine(*builder.ops)


@given(st.lists(st.integers(0, 2**20), min_size=1, max_size=20), st.floats(10, 1e7))
def test_a_filter_follows_the_exponential_at_any_spacing(spacings, tau):
    step = rc_stage(tau)
    result = [step(10**6, dt=dt) for dt in spacings][-1]
    assert result == [pytest.approx(-1e6 * math.expm1(-sum(spacings) / tau), abs=1)]


def test_a_slow_pole_does_not_stick():
    """500 s at 20 ms moves 0.00004 of the way a sample: under half a count, for a step of 1,000."""
    step = rc_stage(500_000)
    assert [step(1000, dt=20) for _ in range(25_000)][-1] == [632]
    assert step(1000, dt=0, flags=RESTART) == [0]


@given(st.lists(st.tuples(int32, st.integers(0, 25)), min_size=1, max_size=60))
def test_a_window_is_the_mean_of_its_last_ticks(samples):
    step, ticks = machine(WindowMean([3], 2, block_ticks=10, blocks=4)), []
    for value, weight in samples:
        ticks += [value] * weight
        kept = ticks if len(ticks) <= 40 else ticks[-(31 + (len(ticks) - 1) % 10) :]
        expected = nearest(Fraction(sum(kept), len(kept) or 1))
        assert step(value, weight=weight) == [expected, ONE if len(kept) > 30 else ONE * len(kept) // 40]


def test_a_warm_up_stays_out_of_the_window():
    step = machine(WindowMean([3], 2, block_ticks=10, blocks=4))
    assert step(99, weight=4, flags=WARMING) == [99, 0]
    assert step(7, weight=4) == [7, ONE // 10]
    assert step(99, weight=4, flags=WARMING) == [7, ONE // 10]


@given(st.lists(int32, min_size=1, max_size=30))
def test_median(values):
    step = machine(Median([3], spacing=10, length=5))
    for i, value in enumerate(values):
        assert step(value, weight=10) == [statistics.median_low(values[max(0, i - 4) : i + 1])]
    assert step(123, weight=50) == [123]


@given(st.lists(st.integers(-20, 20), min_size=4, max_size=4), st.integers(-300, 2000), st.integers(2, 7))
def test_a_table_is_exact_for_a_polynomial_that_its_points_can_fix(coefficients, position, size):
    curve = np.polynomial.Polynomial(1000 * np.array(coefficients[:size]))
    step = machine(Table([3], values=curve(np.arange(size)).astype(int).tolist(), sizes=[size], cell_bits=[8]))
    assert step(position) == [pytest.approx(curve(np.clip(position / 256, 0, size - 1)), abs=0.6)]


def test_a_table_of_three_axes():
    a, b, c = np.indices((2, 5, 3))
    values = (1000 * (1 + a) * b**3 - 500 * c**2).ravel().tolist()
    step = machine(Table([3, 4, 5], values=values, sizes=[2, 5, 3], cell_bits=[2, 1, 3]), channels=3)
    assert step(1, 7, 12) == [round(1000 * 1.25 * 3.5**3 - 500 * 1.5**2)]


def test_a_kernel_sum():
    """With the table 100 − d, the sum is that of weight × (100 − squared distance)."""
    op = KernelSum(
        [3, 4],
        centres=[0, 0, 1, 2],
        weights=[3, -1],
        values=[100, 36, -28],
        centre_shift=1,
        distance_shift=0,
        cell_bits=6,
        result_shift=0,
    )
    assert machine(op, channels=2)(3, 4) == [3 * (100 - 25) - (100 - 1)]


@st.composite
def stateless_ops(draw):
    def ints(count, bits):
        return draw(st.lists(st.integers(-(2**bits), 2**bits - 1), min_size=count, max_size=count))

    def small(low, high):
        return draw(st.integers(low, high))

    kind, sizes = small(0, 5), [small(2, 5), small(2, 5)]
    if kind == 0:
        return Affine.from_arrays([3, 4, 4, 5], 4, (ints(4, 29), ints(2, 61), [small(0, 61), 31], [2, small(0, 1)]))
    if kind == 1:
        return Product.from_arrays([3, 4, 5, 5], 2, ([small(0, 61), 31],))
    if kind == 2:
        return Table.from_arrays([3, 4], 1, (ints(sizes[0] * sizes[1], 24), sizes, [small(0, 24), 24]))
    if kind == 4:  # it has no numpy version
        return Maximum([3, 4, 5])
    if kind == 3:
        settings = [small(0, 26), small(20, 40), small(0, 24), small(0, 61)]
        return KernelSum.from_arrays([3, 4, 5], 2, (ints(12, 26), ints(4, 29), ints(sizes[0], 30), settings))
    return Trees.from_arrays(
        [3, 5], 1, ([0, 2], [0, 3], [0, 1, 1], ints(3, 31), [], [1, 0, 0], [-2, -1, -1], ints(5, 31))
    )


@settings(max_examples=300)
@given(
    stateless_ops(), st.lists(st.lists(int32 | st.integers(0, 2**26), min_size=3, max_size=3), min_size=1, max_size=4)
)
def test_whatever_the_loader_accepts_gives_the_same_bits_in_int64(op, rows):
    op.check()
    step = machine(op, channels=3)
    results, saturations = batch.apply(op, np.pad(np.array(rows), ((0, 0), (3, 0))))
    assert ([step(*row) for row in rows], step.engine.saturations) == (results.tolist(), saturations)


def test_a_tree_that_could_loop_or_stray_is_refused():
    for child in (2, -2):
        with pytest.raises(FormatError):
            Trees.from_arrays([3], 1, ([0], [0], [0], [5], [], [0], [child], [1, 2])).check()
