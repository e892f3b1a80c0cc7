import contextlib
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, write

from edge.bundle.reader import load_bundle, parse_bundle
from edge.bundle.writer import serialise
from edge.pipeline import Pipeline
from firmware_bridge import BoardlifeError


def resealed(data):
    return bytes(data[:-4]) + struct.pack("<I", zlib.crc32(data[:-4]))


def test_every_truncation_and_every_altered_byte_is_refused(thermal):
    data = thermal.read_bytes()
    for at in range(len(data)):
        with pytest.raises(BoardlifeError, match="truncated"):
            parse_bundle(data[:at], "x")
        with pytest.raises(BoardlifeError, match=r"altered|truncated|not a bundle"):
            parse_bundle(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :], "x")


def test_the_commands_say_so_in_one_line(thermal, ageing):
    data = thermal.read_bytes()
    cli("inspect", write("cut.blm", data[:500])).refused("cut.blm", "truncated", "500")
    cli("run", write("bad.blm", data[:500] + b"?" + data[501:]), "--log", ageing).refused("bad.blm", "checksum")
    cli("inspect", ageing).refused("not a bundle")
    cli("inspect", write("new.blm", resealed(data[:4] + b"\x03" + data[5:]))).refused("format 3", "upgrade")


def test_an_opcode_that_the_table_lacks_is_refused(thermal):
    bundle = load_bundle(str(thermal))
    bundle.program[-1].code = 999
    cli("inspect", write("x.blm", serialise(bundle))).refused("operator 999 is unknown")


def test_a_failed_self_test_stops_the_engine(thermal):
    bundle = load_bundle(str(thermal))
    op = bundle.program[0]
    other = op.from_arrays(op.sources, op.results, ([weight // 2 for weight in op.arrays[0]], *op.arrays[1:]))
    path = write("x.blm", serialise(bundle._replace(program=(other, *bundle.program[1:]))))
    cli("inspect", path).refused("known answers")


@settings(max_examples=400)
@given(st.booleans(), st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=3))
def test_damage_behind_a_valid_checksum_is_refused_or_harmless(thermal, parabolas, which, changes):
    data = bytearray((thermal if which else parabolas).read_bytes())
    for place, byte in changes:
        data[int(place * len(data))] = byte
    with contextlib.suppress(BoardlifeError):
        pipeline = Pipeline(parse_bundle(resealed(data), "x"), "x")
        for i in range(12):
            pipeline.take_sample(i * 10**7, [float(i)] * len(pipeline.bundle.channels), False)
        assert pipeline.status()["samples"] == 12


def test_the_stated_sizes_are_true(thermal):
    event = cli("inspect", thermal, "--json").ok().summary
    assert event["bytes"] == thermal.stat().st_size
    pipeline = Pipeline.load(str(thermal))
    for i in range(3000):
        pipeline.take_sample(i * 1000, [50 + i / 100, 50.0], False)
    assert (
        8 * sum(np.size(field) for section in pipeline.save().values() for field in section.values())
        == event["state_bytes"]
    )
