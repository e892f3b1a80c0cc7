"""The host's side of the framed protocol, against frames written out by hand."""

import json
import os
import struct
import threading
import time
import tty
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli

from firmware_bridge.sources.serial.frames import Frame, FrameParser

HELLO = {"protocol": 1, "bundle": "0", "unit": "s", "ticks": 10, "monitor": True, "forecasts": False, "values": 0}
HELLO |= {"channels": [["temp", "°C", 20, 4]], "outputs": []}


def frame(kind, sequence, payload):
    head = b"\xb1\x1f" + struct.pack("<BHH", kind, sequence % 65536, len(payload))
    data = head + struct.pack("<I", zlib.crc32(head))[:1] + payload
    return data + struct.pack("<I", zlib.crc32(data))


def sample(sequence, age):
    return frame(2, sequence, struct.pack("<4q4BI3i", age, -1, -1, -1, 0, 1, 0, 0, 0, 1000 * age, 10**6, age))


@given(
    st.lists(st.tuples(st.binary(max_size=30), st.integers(0, 20), st.binary(max_size=9)), max_size=6),
    st.integers(1, 50),
)
def test_frames_are_found_among_noise_and_cut_frames(parts, size):
    stream = b"".join(
        noise + frame(9, 0, b"x" * 9)[:cut] + frame(2, i, own) for i, (noise, cut, own) in enumerate(parts)
    )
    stream, parser = stream + bytes(40), FrameParser()
    found = [own for at in range(0, len(stream), size) for own in parser.push(stream[at : at + size])]
    assert [own for own in found if own.kind == 2] == [Frame(2, i, own) for i, (_, _, own) in enumerate(parts)]


def read(stream, *options):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    done = threading.Event()

    def send():  # again and again, since opening a port drops what has come
        while not done.wait(0.3):
            os.write(ours, stream)
            time.sleep(0.3)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        return cli("read", "--serial", os.ttyname(theirs), *options)
    finally:
        done.set()
        sender.join()
        os.close(ours)
        os.close(theirs)


def test_lost_and_damaged_frames_are_counted_gaps():
    hello, damaged = frame(1, 65533, json.dumps(HELLO).encode()), sample(0, 3).replace(b"\xff", b"\xfe", 1)
    result = read(b"boot\n" + hello + sample(65534, 1) + sample(65535, 2) + damaged + sample(2, 5), "--samples", 5).ok()
    assert result.rows == [
        [0.1, 20.25, 0.001],
        [0.2, 20.5, 0.002],
        [0.2, None, None],
        [0.2, None, None],
        [0.5, 21.25, 0.005],
    ]
    assert "2 frames were lost" in result.err


@pytest.mark.parametrize(("change", "words"), [({"protocol": 2}, "upgrade"), ({"channels": 5}, "makes no sense")])
def test_a_strange_description_gets_one_line(change, words):
    read(frame(1, 0, json.dumps(HELLO | change).encode())).refused(words)
