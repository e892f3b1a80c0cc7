"""The tuned kernels of dense, convolutional and recurrent layers against Python, on the host and on emulated ARM."""

import random
import shutil
from pathlib import Path

import counting
import m4
import numpy as np
import pytest
from programs import CHANNELS, NAMES, bundle_of, some
from support import cli, need, write_csv

from edge.engines.predictor import Predictor
from edge.engines.selection import is_native
from edge.ops.affine import Affine, Convolution
from edge.ops.fixed_point import INT32_MAX
from edge.ops.recurrent import UNITY, Gru, Lstm
from edge.pipeline import Pipeline
from export.lower.tuned import is_tuned_layer

# Each side of where a second pass begins, where the high half would overflow, and where the plain kernel takes over.
LIMITS = 1, 2**15 - 1, 2**15, 2**16, 2**22, 2**30 - 1, 2**30, INT32_MAX - 2**15, INT32_MAX - 1


def weights(r, count):
    return [-32768, 32767, *(r.choice((-32768, 32767, r.randint(-32768, 32767))) for _ in range(count - 2))]


def rows(r, count, terms):
    """Some shifts keep the lowest bits of a small sum, and others the highest of a large one."""
    biases, shifts = [some(r, -(2**33), 2**33) for _ in range(count)], r.choices((0, 5, 20, 26, 33), k=count)
    return {"weights": weights(r, count * terms), "biases": biases, "shifts": shifts, "rectify": int(r.random() < 0.2)}


def dense(r, terms, count, groups=1, distinct=None):
    sources = r.choices(CHANNELS, k=terms * groups)
    return Affine(sources, count * groups, width=terms, **rows(r, distinct or count, terms))


def convolution(r, channels, filters, taps, dilation=1, groups=1):
    sources = r.choices(CHANNELS, k=channels * ((taps - 1) * dilation + 3))
    settings = {"channels": channels, "taps": taps, "stride": 2, "dilation": dilation, "groups": groups}
    return Convolution(sources, 2 * filters, **settings, **rows(r, filters, taps * channels // groups))


def recurrent(r, kind, width, units, points=257, reset_after=0):
    count = kind.gates * units
    return kind(
        r.choices(CHANNELS, k=2 * width),
        (2 + kind.cells) * units,
        input_weights=weights(r, count * width),
        hidden_weights=weights(r, count * units),
        biases=[some(r, -(2**36), 2**36) for _ in range(4 * units)],
        shifts=r.choices((18, 20, 22), k=count),
        sigmoid=[r.choice((0, UNITY, r.randrange(UNITY))) for _ in range(points)],
        width=width,
        units=units,
        input_shift=0,
        reset_after=reset_after,
    )


def layers(r):
    """Odd widths misalign every other row. The others straddle each loop's stride, a chunk and a block of rows."""
    return [
        *(dense(r, terms, r.randint(4, 9)) for terms in (1, 2, 3, 4, 5, 14, 15, 16, 17, 20, 64, 127, 128, 129, 262)),
        *(dense(r, 6, count) for count in (64, 65, 69)),
        dense(r, 7, 5, groups=3, distinct=15),
        dense(r, 7, 10, groups=3, distinct=6),
        convolution(r, 14, 6, 5),
        convolution(r, 3, 67, 3, dilation=2),
        convolution(r, 10, 10, 2, groups=2),
        recurrent(r, Lstm, 3, 5, points=4),
        recurrent(r, Lstm, 2, 68),
        recurrent(r, Gru, 131, 4),
        recurrent(r, Gru, 3, 65),
        recurrent(r, Gru, 14, 6, reset_after=1),
    ]


def readings(r):
    """For each limit: every channel at it, at its complement, and then anywhere between the two."""
    found = []
    for high in LIMITS:
        low = max(~high, 1 - INT32_MAX)
        found += [high] * len(NAMES), [low] * len(NAMES)
        found += ([r.choice((low, high, r.randint(low, high))) for _ in NAMES] for _ in range(2))
    return np.array(found, float)


@pytest.mark.parametrize("seed", range(2))
def test_the_host_gives_the_same_bits(seed):
    bundle = bundle_of(layers(r := random.Random(seed)))
    need(is_native("auto", bundle), "the native engine (install with a C compiler)")
    python, native = (Pipeline(bundle, "x", name) for name in ("python", "native"))
    for time, row in enumerate(readings(r).tolist()):
        assert python.take_sample(time, row, False) == native.take_sample(time, row, False)
        assert list(python.indicator.registers) == list(native.indicator.registers)
        assert python.save() == native.save()


def test_the_cortex_m4_gives_the_same_bits_in_the_memory_stated():
    """`verify` compares every register. The stack would fault if it overflowed."""
    need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")
    ops = layers(r := random.Random(0))
    assert all(map(is_tuned_layer, ops))
    Path("a.blm").write_bytes(bundle_of(ops).data)
    log = readings(r)
    write_csv("log.csv", {"time": np.arange(len(log)), **dict(zip(NAMES, log.T))})
    stated, measured = m4.build(Path("a.blm"), folder := Path("firmware")), m4.sizes(folder)
    assert all(measured[kind] <= stated[kind] for kind in ("ram", "flash"))
    assert "add_pairs" in m4.symbols(folder / "firmware.elf")
    with m4.running(folder) as (port, _):
        verified = cli("verify", "a.blm", "--log", "log.csv", "--serial", port, "--json").ok()
    assert verified.summary["samples"] == len(log)


def test_arm_takes_one_pass_for_16_bits_two_for_30_and_else_the_plain_kernel():
    need(all(map(shutil.which, counting.TOOLS)), "gcc-arm-none-eabi and qemu-user-static")
    r = random.Random(0)
    bundle = bundle_of([dense(r, 15, 6), convolution(r, 4, 4, 2), dense(r, 20, 4)])
    Path("a.blm").write_bytes(bundle.data)
    passes = []
    for value in (-(2**15), 2**15, 2**30):
        row = [float(value)] * len(NAMES)
        cost = counting.measure_core(Path("a.blm"), "M4", [row], range(1))
        assert cost.results.tolist() == [Predictor(bundle, "x", "python").predict(row)]
        passes.append(cost.functions.get("add_pairs", 0))
    assert passes[0] > 0
    assert passes[1:] == [2 * passes[0], 0]
