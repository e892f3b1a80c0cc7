"""Random programs that pass the loader's checks, with values at and near every limit."""

import math

from recurrent_layers import random_layer

from edge.bundle.reader import OPTIONAL, WATCHED, Bundle, Channel, MonitorSpec, Output
from edge.engines.predictor import PREDICTION
from edge.learn.seal import seal
from edge.ops import affine, alarms, cycles, damage, filters, functions, guards, recurrent, sensors, tables, trees
from edge.ops.fixed_point import INT32_MAX, INT32_MIN
from edge.ops.program import find_operator, operators
from edge.ops.registers import FIRST_CHANNEL

WIDE = (1.0 - INT32_MAX, INT32_MAX - 1.0)
NAMES = "abcdefg"
CHANNELS = range(FIRST_CHANNEL, FIRST_CHANNEL + len(NAMES))


def some(random, low=INT32_MIN, high=INT32_MAX):
    """Often an end, and else of any size."""
    if random.random() < 0.2:
        return random.choice((low, high))
    return min(max(random.randint(low, high) >> random.randrange(max(high, -low, 1).bit_length()), low), high)


def _many(random, count, low=INT32_MIN, high=INT32_MAX):
    return [some(random, low, high) for _ in range(count)]


def _affine(r):
    width, groups, each = r.randint(1, 5), r.randint(1, 3), r.randint(1, 3)
    if r.random() < 0.4:  # a network's layer
        width, groups, each = r.choice((4, 4, 7)), r.choice((1, 1, 1, 2)), r.randint(1, 35)
    rows, most = r.choice((each, each * groups)), min(r.choice((127, 32767, INT32_MAX)), INT32_MAX // width)
    shifts = [32] * rows if r.random() < 0.4 else _many(r, rows, 0, 61)
    arrays = _many(r, rows * width, -most, most), _many(r, rows, -(2**61), 2**61), shifts, [width, r.randint(0, 1)]
    return each * groups, width * groups, arrays


def _convolution(r):
    groups, each, taps, stride, dilation, positions = (r.randint(1, 3) for _ in range(6))
    filters, most = groups * r.randint(1, 3), min(r.choice((127, 32767, INT32_MAX)), INT32_MAX // (taps * each))
    length = (positions - 1) * stride + (taps - 1) * dilation + r.randint(1, 2)
    rows = _many(r, filters * taps * each, -most, most), _many(r, filters, -(2**61), 2**61), _many(r, filters, 0, 61)
    settings = [groups * each, taps, stride, dilation, groups, r.randint(0, 1)]
    return positions * filters, length * groups * each, (*rows, settings)


def _table(r):
    sizes, results = [r.randint(2, 6) for _ in range(r.randint(1, 3))], r.randint(1, 2)
    most, points = 2 ** (30 if len(sizes) == 1 else 24), math.prod(sizes)
    return results, results * len(sizes), (_many(r, points, -most, most), sizes, _many(r, len(sizes), 0, 24))


def _kernel(r):
    width, results, each = r.randint(1, 5), r.randint(1, 2), r.randint(1, 3)
    settings = [some(r, 0, 30), r.randint(0, 61), some(r, 0, 24), r.randint(0, 61)]
    weights, values = _many(r, results * each, -(2**29), 2**29), _many(r, r.randint(2, 9), -(2**30), 2**30)
    return results, width, (_many(r, results * each * width), weights, values, settings)


def _trees(r):
    levels = _many(r, r.choice((0, 3)), *r.choice(((), (-(2**33), 2**33))))
    thresholds = _many(r, 6, 0, 2) if levels else _many(r, 6)
    lefts, rights = ([r.randint(-3, 2 - i % 3) for i in range(6)] for _ in "lr")
    return 1, 3, ([0, 3], [0, 2], _many(r, 6, 0, 2), thresholds, levels, lefts, rights, _many(r, 6))


def _fatigue(r):
    shortest = some(r, 1, 10**6)
    settings = [some(r, 0, 2**28), r.randint(4, 6), shortest, some(r, shortest), some(r, 0, 24)]
    heats = [r.randint(-(2**25), 2**25) for _ in range(5)]
    return 3, 1, (settings, _many(r, 2, 0, 2**20), heats, _many(r, 17, 0, 2**20), _many(r, 17, 2**29, 2**30))


def _sampler(r):
    settings = [some(r, 0), some(r, 0), some(r), r.randint(1, 3)]
    return 7, 3, (settings, _many(r, 2, -(2**28), 2**28), _many(r, 2, 0))


# For each opcode, a function from a random generator to the number of results, that of sources, and the stored arrays.
def _screen(r):
    count = r.randint(1, 4)
    limits = _many(r, count, high=0), _many(r, count, 0), _many(r, count, 1)
    return 2 * count, 3 * count, (*limits, _many(r, count**2, -(2**20), 2**20), [some(r, 1)])


MAKERS = {
    affine.Affine.code: _affine,
    affine.Convolution.code: _convolution,
    affine.MaxPool.code: lambda r: (3, 3 * r.randint(1, 4), ()),
    functions.Normalize.code: lambda r: (12, 12, ([r.choice((1, 2, 3, 12)), some(r, 1, functions.MAX_EPSILON)],)),
    filters.FilterBank.code: lambda r: (3, 3, (_many(r, 93, 0, 2**30), _many(r, 3), _many(r, 3, 0, 1))),
    functions.Ratio.code: lambda r: (1, 2, ([some(r, 0, 30), some(r, 1)],)),
    filters.WindowMean.code: lambda r: (3, r.choice((2, 2, 3)), ([some(r, 1, 2**28), r.randint(2, 7)],)),
    filters.Median.code: lambda r: (1, 1, ([some(r, 1), r.randint(1, 7)],)),
    filters.RowWindow.code: lambda r: (1 + 3 * r.randint(1, 5), 3, ()),
    guards.Despike.code: lambda r: (4, 1, ([some(r, 0), some(r, 1), some(r, 0), r.randint(0, 5), some(r, 0, 255)],)),
    guards.Ratchet.code: lambda r: (1, 2, ([some(r, 0)],)),
    functions.Product.code: lambda r: (2, 4, (_many(r, 2, 0, 61),)),
    tables.Table.code: _table,
    tables.KernelSum.code: _kernel,
    recurrent.Lstm.code: lambda r: random_layer(r, recurrent.Lstm, _many),
    recurrent.Gru.code: lambda r: random_layer(r, recurrent.Gru, _many),
    trees.Trees.code: _trees,
    cycles.CycleSampler.code: _sampler,
    sensors.SensorScreen.code: _screen,
    cycles.Total.code: lambda r: (2, 4, (_many(r, 2, 0, 61),)),
    damage.Rainflow.code: _fatigue,
    damage.Exposure.code: lambda r: (4, 2, (_many(r, 17, 2**29, 2**30),)),
    functions.Maximum.code: lambda r: (1, 3, ()),
    alarms.CoolingAlarm.code: lambda r: (
        3,
        4,
        ([some(r, 1), some(r, 1), some(r), some(r, 1)], _many(r, r.randint(1, 9), 1)),
    ),
    alarms.FrozenAlarm.code: lambda r: (1, 2, ([some(r, 1), some(r, 1), some(r, 1, 2**60)],)),
    alarms.ThrottlingAlarm.code: lambda r: (1, 4, (_many(r, 2, 1), _many(r, 5))),
}
assert sorted(MAKERS) == sorted(kind.code for kind in operators()), "each operator needs a maker, and its own opcode"


def random_bundle(random, codes):
    channels = tuple(
        Channel(name, "", 0.0, 1.0, WIDE, WIDE, WIDE, WIDE, random.choice((0, OPTIONAL, WATCHED, some(random, 1))))
        for name in "abc"
    )
    ops, registers = [], FIRST_CHANNEL + len(channels)
    for code in codes:
        results, count, arrays = MAKERS[code](random)
        sources = [random.choice((random.randrange(registers), random.randint(3, 5))) for _ in range(count)]
        if count <= registers and random.random() < 0.4:
            sources = list(range(registers - count, registers))
        ops.append(find_operator(code).from_arrays(sources, results, arrays))
        registers += results
    hole, warm_up = some(random, 0), random.choice((0, some(random, 0, 2**24)))
    spec = MonitorSpec("", "", 1.0, some(random, 1), hole, warm_up, some(random, 1, 10**6), registers - 1, 0, 0.9, 1.6)
    return seal(Bundle({}, channels, tuple(ops), registers, (), 0.0, spec))


def bundle_of(ops):
    """Of the channels NAMES, unscaled. It predicts the last result."""
    channels = tuple(Channel(name, "", 0.0, 1.0, WIDE, WIDE, WIDE, WIDE, 0) for name in NAMES)
    registers = CHANNELS.stop + sum(op.results for op in ops)
    spec = MonitorSpec("s", "time", 1.0, 1, 100, 0, 10**5, registers - 1, 0, 0.9, 1.6)
    outputs = (Output(PREDICTION, "", registers - 1, 0, 0.0, 1.0),)
    return seal(Bundle({}, channels, tuple(ops), registers, outputs, 0.0, spec))
