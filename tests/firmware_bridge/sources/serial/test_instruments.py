"""Bench instruments: framing, line endings, set-up commands, and replies with units."""

import contextlib
import os
import shlex
import termios

import pytest
import serial
from support import cli, write
from test_rig import UNPLUG, plugged, read, values

from firmware_bridge.sources.serial import connection, rig
from firmware_bridge.sources.serial.lines import LineSplitter
from firmware_bridge.sources.serial.port import Port, PortSettings


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "_BOOT_S", 0.4)
    monkeypatch.setattr(connection, "_RETRY_S", 0.05)
    monkeypatch.setattr(rig, "_TIMEOUT_S", 2.0)


def meter(*replies, ending=b"\n"):
    """It answers each query in turn, and `heard` is all that it was sent."""
    left = list(replies)

    def answer(data):
        answer.heard += data
        return left.pop(0) if left and b"?" in data and data.endswith(ending) else b""

    answer.heard = b""
    return answer


def poll(samples, *options):
    return read(samples, "--poll", "READ?", "--period", "20ms", *options)


def with_parity(text, odd):
    return bytes(byte | 0x80 * ((f"{byte:b}".count("1") + odd) % 2) for byte in text)


@pytest.mark.parametrize(
    ("replies", "expected"),
    [
        ([b"+1.2345E+00 VDC", b"+9.9E+37 VDC", b"+2.0E+00 VAC", b"-3.0E-01 VDC"], [[1.2345], [None], [None], [-0.3]]),
        (
            [b"+1.5E-03VDC, +11.664SECS, +236RDNG#", b"+9.9E37,+12.0SECS,+237RDNG#"],
            [[0.0015, 11.664, 236], [None, 12, 237]],
        ),
        ([b"+1.0E+02OHM4W;+2.5E-01 ADC;+2.12E+02 F"], [[100, 0.25, 100]]),
        ([b"+9.9E37", b"+2.12E+02 F"], [[None], [100]]),
        ([b"+1.0E+0\r\n=>", b"+2.0E+0 OVLD", b"+3.0E+0"], [[1], [None], [3]]),
    ],
    ids=["a unit", "a list", "semicolons", "an overload first", "a prompt and an unknown word"],
)
def test_replies_with_units(replies, expected):
    with plugged(answer=meter(*(reply + b"\r\n" for reply in replies))):
        assert values(poll(len(expected))) == expected


def test_a_meter_that_only_talks():
    with plugged(b"\n+1.5E+00 VDC\r\n+2.5E+00 VDC\r\n"):
        assert values(read(2)) == [[1.5], [2.5]]


@pytest.mark.parametrize(("eol", "sent"), [("CR", b"\r"), ("crlf", b"\r\n"), ("0x03", b"\x03")])
def test_commands_names_and_endings(eol, sent):
    answer = meter(b"212,2" + sent, b"3" + sent, ending=sent)
    with plugged(answer=answer):
        result = poll(1, "--poll", "X=1,2?", "--init", "SYST:REM", "--eol", eol, "--names", "temp (F),b,c")
    assert (result.out, answer.heard.split(sent)) == (
        "time,temp,b,c\n0,100,2,3\n",
        [b"SYST:REM", b"READ?", b"X=1,2?", b""],
    )


def test_names_must_cover_the_values():
    with plugged(answer=meter(b"1,2\n")):
        poll(1, "--names", "a").refused("--names gives 1", "sends 2")


def test_commands_are_sent_again_after_a_reconnect(monkeypatch):
    sent, write_bytes = [], Port.write
    monkeypatch.setattr(Port, "write", lambda port, data: (sent.append(data), write_bytes(port, data)))
    with plugged(b"a=1\na=2\n", 0.5, UNPLUG, 0.5, b"a=3\n"):
        assert values(read(4, "--init", "START")) == [[1], [2], [None], [3]]
    assert sent == [b"START\n"] * 2


def test_an_instrument_that_stops_answering_is_set_up_again():
    answer = meter(b"1\n", b"", b"", b"", b"2\n")
    with plugged(answer=answer):
        assert values(poll(5, "--init", "REM", "--timeout", "150ms")) == [[1], [None], [None], [None], [2]]
    assert answer.heard == b"REM\n" + b"READ?\n" * 4 + b"REM\nREAD?\n"


@pytest.mark.parametrize(("odd", "letter"), [(0, "E"), (1, "O")])
def test_parity_read_as_data_is_named_and_the_hint_cures_it(odd, letter):
    data = with_parity(b"\r\n+2.35E+01\r\n+2.45E+01\r\n", odd)
    with plugged(data):
        read(2).refused(f"--bytesize 7 --parity {letter}")
    with plugged(data):
        assert values(read(2, "--bytesize", 7, "--parity", letter)) == [[23.5], [24.5]]


@pytest.mark.parametrize(
    "data", ["t=23.5 °C\r\n".encode() * 9, b"t=23.5 \xb0C\r\n" * 9, bytes(range(128, 256)), b"33.5\n" * 9]
)
def test_other_bytes_get_no_parity_hint(data):
    splitter = LineSplitter()
    splitter.push(data, 0)
    assert splitter.framing_hint() == ""


def test_the_settings_reach_pyserial(monkeypatch):
    opened, serial_for_url = [], serial.serial_for_url
    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: opened.append(serial_for_url(*a, **k)) or opened[0])
    options = "--baud 9600 --bytesize 7 --parity even --stopbits 2 --rtscts --xonxoff --duration 50ms"
    cli("read", "--serial", "loop://", *options.split()).refused("silence")
    expected = {"baudrate": 9600, "bytesize": 7, "parity": "E", "stopbits": 2, "rtscts": True, "xonxoff": True}
    assert expected.items() <= opened[0].get_settings().items()


def test_the_driver_is_told_to_check_parity():
    ours, theirs = os.openpty()
    with contextlib.closing(Port(os.ttyname(theirs), 9600, PortSettings(7, "E"))):
        assert termios.tcgetattr(theirs)[0] & termios.INPCK
    os.close(ours)
    os.close(theirs)


def test_a_config_file_keeps_commands_as_text(parabolas):
    config = 'serial = "port"\neol = "\\r"\nparity = E\nrtscts = true\n'
    config += 'init = ["true", "A 1,2 #3"]\npoll = V=?\nnames = ["v"]\n'
    answer = meter(b"+5.0E-01 VDC\r", ending=b"\r")
    with plugged(answer=answer):
        result = cli("run", parabolas, "--config", write("c.toml", config), "--samples", 1, "--json").ok()
    assert (result.monitor["gaps"], answer.heard) == (0, b"true\rA 1,2 #3\rV=?\r")


def test_a_unit_keeps_commands_as_text(parabolas):
    unit = cli(
        "service", parabolas, "--serial", "/dev/ttyS0", "--init", "s", "--state", "s", "--poll", 'A? "$x",5%'
    ).ok()
    words = shlex.split(next(line for line in unit.out.splitlines() if line.startswith("ExecStart")))
    assert words[-6:] == ["--init", "s", "--state", os.path.abspath("s"), "--poll", 'A? "$$x",5%%']
