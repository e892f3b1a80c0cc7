"""What stands in for zlib and json on a small Python, against the real ones."""

import json
import random
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from firmware_bridge.compat import compression, inflate, plain_json

TEXT = (ROOT / "firmware_bridge/compat/inflate.py").read_bytes()
NOISE = random.Random(1).randbytes(30_000)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | st.integers(), inner),
    max_leaves=10,
)


@pytest.mark.parametrize("data", [b"", b"a", bytes(70_000), TEXT, NOISE * 3], ids=len)
@pytest.mark.parametrize(("level", "strategy"), [(0, 0), (1, 0), (9, 0), (6, zlib.Z_FIXED), (6, zlib.Z_HUFFMAN_ONLY)])
@pytest.mark.parametrize("wbits", [15, -15])
def test_it_inflates_what_zlib_deflates(data, level, strategy, wbits):
    deflater = zlib.compressobj(level, wbits=wbits, strategy=strategy)
    assert inflate.decompress(deflater.compress(data) + deflater.flush(), wbits) == data


@pytest.mark.parametrize("size", [0, 1, 65_535, 65_536, 131_070])
def test_zlib_inflates_the_stored_blocks(size, monkeypatch):
    monkeypatch.setattr(compression, "HAS_ZLIB", False)
    assert zlib.decompress(compression.deflate((NOISE * 5)[:size])) == (NOISE * 5)[:size]


@pytest.mark.parametrize("has_zlib", [True, False])
def test_a_stream_that_is_cut_altered_or_too_large_is_refused(has_zlib, monkeypatch):
    monkeypatch.setattr(compression, "HAS_ZLIB", has_zlib)
    stream = zlib.compress(TEXT[:400])
    assert compression.inflate(stream, 400) == TEXT[:400]
    cut = [stream[:end] for end in range(len(stream))]
    altered = [stream[:at] + bytes([stream[at] ^ 1]) + stream[at + 1 :] for at in range(len(stream))]
    for bad in (*cut, *altered, stream + b"x", zlib.compress(bytes(401))):
        with pytest.raises(ValueError, match=r"."):
            compression.inflate(bad, 400)


@given(VALUES)
def test_json_is_written_and_read_as_the_package_does(value):
    assert plain_json.dumps(value, (", ", ": "), True) == json.dumps(value)
    for text in (json.dumps(value), json.dumps(value, indent=1, ensure_ascii=False)):
        assert repr(plain_json.loads(text)) == repr(json.loads(text))


@pytest.mark.parametrize("text", ["", "[1,]", '{"a"}', "{1:2}", "[1] 2", '"a', "nul", "01", '"\\x"', "[1}", "-", "]"])
def test_invalid_json_is_refused(text):
    with pytest.raises(ValueError, match="JSON"):
        plain_json.loads(text)
