"""The forecasters' sections of a bundle, read and checked."""

from __future__ import annotations

from edge.bundle.fields import Fields, width_of
from edge.errors import require
from edge.ops.fixed_point import MAX_TICKS, ONE, Ints, within
from firmware_bridge.typed import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from edge.bundle.stress import Acceleration

LEVEL_ONE, TIME_ONE = 10_000, 32_767  # the library's scales
FACTOR_BITS, BANDS = 12, 11
FACTOR_ONE = 1 << FACTOR_BITS
DELAYS, SIGMOIDS, WEIGHT_ONE = 5, 12, 1 << 12
EXPERTS = ("warping", "lived", "latter half", "last steps", "trend", "regression", "neighbours", "level", "prior")


class Library(NamedTuple):
    nearest: int
    quantile: int  # of ONE
    knots: int
    lives: Ints  # in ticks
    times: Ints  # curves × knots, as a share of the curve's life
    levels: Ints


class Calibration(NamedTuple):
    """Each row has an entry for each tenth of progress."""

    units: int  # that it was measured on
    low: Ints  # factors on remaining life: the interval's ends, and the forecast itself
    middle: Ints
    high: Ints
    usual: Ints  # the furthest that a unit like the library lies from its nearest curve


class Network(NamedTuple):
    hidden: Ints  # a row a sigmoid: a weight for each delay, oldest first, and the bias
    output: Ints  # a weight for each sigmoid, and the bias


class Blend(NamedTuple):
    weights: Ints  # a row for each tenth of progress, with a weight for each expert


class Wear(NamedTuple):
    """For each mechanism: the part that it wears, and the Weibull scatter of the damage at which that part fails."""

    window: int  # seconds, of the recent rate
    parts: Ints
    shapes: Ints  # of ONE
    scales: Ints
    laws: Ints  # a checksum of each law, and the logarithm of its constant, so that a new anchor can rescale damage
    levels: Ints


class Prior(NamedTuple):
    ages: Ints
    low: Ints  # remaining life at each age
    middle: Ints
    high: Ints


class Wander(NamedTuple):
    """What a healthy board's index does with no wear at all. Sizes are of ONE."""

    reach: int  # a healthy index stays below this
    per_degree: int  # the index of a drift of 1 °C, at the usual reference
    max_temp: int  # m°C at the end of life, at the hottest load
    sizes: Ints  # standard deviations: of an offset, a yearly cycle, seasons, weather, and one window's own noise
    ticks: Ints  # of a day, and of the index's window


class RulTable(NamedTuple):
    """Where a model's own estimate of remaining life is, and the true remaining life at knots of it, in ticks."""

    register: int  # of one of the outputs
    units: int  # that it was measured on
    widening: int  # of FACTOR_ONE: the factor on both sides of the interval while a sensor has failed
    scaling: Ints  # offset, multiplier and shift: ticks = offset + register × multiplier / 2^shift
    estimates: Ints  # empty where no interval was measured
    low: Ints
    middle: Ints  # empty where it is the estimate itself
    high: Ints


def read_library(fields: Fields) -> Library:
    """The checked LIBR section. Raises FormatError."""
    library = Library(fields.u32(), fields.u32(), fields.u32(), fields.ints(), fields.ints(), fields.ints())
    knots, count = library.knots, len(library.times)
    require(2 <= knots <= 64 and 0 < count == len(library.levels) == knots * len(library.lives), "library sizes")
    require(0 < library.nearest <= 16 and library.quantile <= ONE, "library settings")
    require(width_of(library.times) == width_of(library.levels) == 2, "library widths")
    require(within(library.lives, 1, MAX_TICKS), "library lives")
    for values, last in ((library.times, TIME_ONE), (library.levels, LEVEL_ONE)):
        for start in range(0, count, knots):
            curve = list(values[start : start + knots])
            require(curve == sorted(curve) and (curve[0], curve[-1]) == (0, last), "a library curve")
    return library


def read_calibration(fields: Fields) -> Calibration:
    """The checked CALI section. Raises FormatError."""
    table = Calibration(fields.u32(), *(fields.ints() for _ in range(4)))
    require(all(len(row) == BANDS and within(row, 0, 1 << 24) for row in table[1:]), "the calibration's bands")
    require(max(table.low) <= FACTOR_ONE <= min(table.high), "the calibration's intervals")
    return table


def read_network(fields: Fields) -> Network:
    """The checked NARN section. Raises FormatError."""
    network = Network(fields.ints(), fields.ints())
    require(tuple(map(len, network)) == (SIGMOIDS * (DELAYS + 1), SIGMOIDS + 1), "the network's sizes")
    require(all(within(row, -(1 << 20), 1 << 20) for row in network), "the network's weights")
    return network


def read_blend(fields: Fields) -> Blend:
    """The checked BLND section. Raises FormatError."""
    weights = fields.ints()
    require(len(weights) == BANDS * len(EXPERTS) and within(weights, 1, WEIGHT_ONE), "the blend's weights")
    return Blend(weights)


def read_wear(fields: Fields) -> Wear:
    """The checked WEAR section. Raises FormatError."""
    wear = Wear(fields.u32(), *(fields.ints() for _ in range(5)))
    require(wear.window and 0 < len(wear.parts) <= 16 and len(set(map(len, wear[1:]))) == 1, "the mechanisms")
    require(within(wear.shapes, ONE // 10, 50 * ONE) and within(wear.scales, 1, MAX_TICKS), "the scatter of wear")
    return wear


def read_prior(fields: Fields) -> Prior:
    """The checked PRIO section. Raises FormatError."""
    prior = Prior(*(fields.ints() for _ in range(4)))
    ages = prior.ages
    require(all(len(row) == len(ages) > 1 and within(row, 0, MAX_TICKS) for row in prior), "prior sizes")
    require(ages[0] == 0 and all(a < b for a, b in zip(ages, ages[1:])), "the prior's ages")
    require(all(low <= middle <= high for _, low, middle, high in zip(*prior)), "the prior's interval")
    return prior


def read_wander(fields: Fields) -> Wander:
    """The checked WNDR section. Raises FormatError."""
    wander = Wander(fields.u32(), fields.u32(), fields.u32(), fields.ints(), fields.ints())
    require(len(wander.sizes) == 5 and within(wander.sizes, 1, 1000 * ONE) and wander.reach, "the healthy wander")
    require(len(wander.ticks) == 2 and within(wander.ticks, 1, MAX_TICKS), "the healthy wander's times")
    return wander


def read_rul_table(fields: Fields) -> RulTable:
    """The checked RULT section. Raises FormatError."""
    table = RulTable(fields.u32(), fields.u32(), fields.u32(), *(fields.ints() for _ in range(5)))
    knots, rows = table.estimates, (table.low, table.middle or table.estimates, table.high)
    require(len(table.scaling) == 3 and 0 <= table.scaling[2] < 128, "the estimate's scale")
    require(all(len(row) == len(knots) and within(row, 0, MAX_TICKS) for row in rows), "the estimate's intervals")
    require(all(a < b for a, b in zip(knots, knots[1:])) and table.widening >= FACTOR_ONE, "the estimate's knots")
    return table


def read_acceleration(fields: Fields) -> Acceleration:
    """The checked STRS section. Raises FormatError."""
    from edge.bundle import stress  # which few bundles need

    return stress.read_acceleration(fields)
