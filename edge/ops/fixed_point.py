"""The numeric rules. There is one rounding: to the nearest integer, with halves going up."""

from collections.abc import Sequence

INT32_MIN, INT32_MAX = -(1 << 31), (1 << 31) - 1
MAX_TICKS = 1 << 60
ONE = 1_000_000  # a health index of 1, or a full window; decimal, so that steps of 0.1 are exact
LOG_BITS, FINE_BITS = 20, 30  # the fractions of a logarithm, and of a millionth of a life in a sum of damage
LIFE = ONE << FINE_BITS  # the damage of one life
MAX_DAMAGE = (1 << 61) - 1  # where a sum stops: some 2,000 lives

Ints = Sequence[int]


def within(values: Ints, low: int, high: int) -> bool:
    """Whether every value lies from `low` to `high`."""
    return not values or (low <= min(values) and max(values) <= high)


def shift(value: int, bits: int) -> int:
    """value / 2^bits, rounded."""
    return (value + (1 << bits >> 1)) >> bits


def divide(value: int, by: int) -> int:
    """value / by, rounded. `by` is above zero."""
    return (value + (by >> 1)) // by


def interpolate(xs: Sequence[int], ys: Sequence[int], places: Sequence[int]) -> list[int]:
    """A rising polyline at rising places within it."""
    values, i = [], 1
    for x in places:
        while xs[i] < x:
            i += 1
        run = xs[i] - xs[i - 1]
        values.append(ys[i - 1] + divide((ys[i] - ys[i - 1]) * (x - xs[i - 1]), run) if run else ys[i - 1])
    return values
