"""A firmware's step for forests of known types against Python, on emulated ARM."""

import random
import shutil
from pathlib import Path

import counting
import m4
import pytest
from programs import CHANNELS, NAMES, bundle_of
from support import need

from edge.engines.predictor import Predictor
from edge.ops.affine import Affine
from edge.ops.trees import Trees


def forest(r, count, reach, levels=()):
    """Trees of three splits and four leaves, with thresholds and leaves within the reach."""
    return Trees(
        r.sample(CHANNELS, 4),
        roots=range(0, 3 * count, 3),
        first_leaves=range(0, 4 * count, 4),
        features=r.choices(range(4), k=3 * count),
        thresholds=r.choices(range(len(levels)) if levels else range(-reach, reach), k=3 * count),
        levels=levels,
        lefts=[1, 0, -2] * count,
        rights=[2, -1, -3] * count,
        leaves=r.choices(range(-reach, reach), k=4 * count),
    )


@pytest.mark.parametrize(("reach", "levels"), [(3, ()), (2**20, ()), (2**10, (-(2**33), -2, 0, 1, 2**33))])
def test_the_largest_forest_is_typed_and_another_is_not(reach, levels):
    need(all(map(shutil.which, counting.TOOLS)), "gcc-arm-none-eabi and qemu-user-static")
    r = random.Random(reach)
    total = Affine([CHANNELS.stop, CHANNELS.stop + 1], 1, width=2, weights=[1, 1], biases=[0], shifts=[0], rectify=0)
    bundle = bundle_of([forest(r, 2, 2**12), forest(r, 50, reach, levels), total])
    Path("a.blm").write_bytes(bundle.data)
    rows = [[float(r.randint(-limit, limit)) for _ in NAMES] for limit in (3, reach) for _ in range(20)]
    cost = counting.measure_core(Path("a.blm"), "M4", rows, range(1))
    assert cost.results.tolist() == list(map(Predictor(bundle, "x", "python").predict, rows))
    assert len(set(cost.results.tolist())) > 20
    # Two trees take the plain step, which finds the widths of 30 items at the most.
    assert 0 < cost.functions["int_at"] < 30 * 12


def test_a_forest_builds_without_warnings_in_the_memory_stated():
    need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")
    Path("a.blm").write_bytes(bundle_of([forest(random.Random(0), 50, 2**10, (-(2**33), 0, 2**33))]).data)
    stated, measured = m4.build(Path("a.blm"), folder := Path("firmware")), m4.sizes(folder)
    assert all(measured[kind] <= stated[kind] for kind in ("ram", "flash"))
    assert "typed_trees" in m4.symbols(folder / "firmware.elf")
