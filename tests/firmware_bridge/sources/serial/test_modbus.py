"""Modbus RTU, against pymodbus's server."""

import contextlib
import itertools
import os
import sys
import time
import zipfile

import pytest
from modbus_chamber import chamber
from support import call, cli, write

from edge.health import alarms
from firmware_bridge.sources.serial.modbus import Modbus
from firmware_bridge.sources.serial.port import Port
from firmware_bridge.sources.serial.registers import parse_register
from firmware_bridge.sources.source import ScaledColumn

TEMP = "temp=holding:100,int16,scale=0.1"
DEVICE = "--serial", "port", "--modbus", "1", "--period", "10ms", "--timeout", "300ms"


def read(samples, *registers):
    return cli("read", *DEVICE, "--samples", samples, *(f"--register={register}" for register in registers))


def values(result):
    return [row[1:] for row in result.ok().rows]


def test_types_orders_scales_and_units():
    expected = {
        "holding:100,int16,scale=0.1": -40.5,
        "holding:0x64,uint16": 65131,
        "holding:100,int16,scale=0.1,offset=-5,device=2": 80,
        "holding:200,int32,abcd": -70000,
        "holding:202,uint32,abcd": 4e9,
        "holding:204,float64,abcd": 1234.5678,
        "holding:208,int16,missing=0x8000": None,
        "holding:208,int16,missing=-32768": None,
        "holding:209,float32,abcd": None,
        **{f"input:{2 * i},float32,{order}": 45.2 for i, order in enumerate(("abcd", "CDAB", "badc", "dcba"))},
    }
    with chamber("port"):
        result = read(1, *(f"r{i}={text}" for i, text in enumerate(expected)), "oven (F)=holding:100,int16,scale=0.1")
    assert values(result) == [[*expected.values(), pytest.approx(-40.27778)]]


def test_an_exception_reply_is_a_gap_in_its_own_column():
    with chamber("port"):
        result = read(2, "absent=input:100,int16", TEMP)
    assert values(result) == [[None, -40.5]] * 2
    assert (
        result.err.count("absent at input:100: exception reply (illegal data address)") == result.err.count("\n") == 1
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda reply: reply[:3] + b"\x01" + reply[4:], "bad CRC"),
        (lambda reply: b"", "no reply"),
        (lambda reply: time.sleep(0.4) or reply, "no reply"),
    ],
    ids=["noise", "silence", "late"],
)
def test_a_spoilt_reply_is_a_gap_and_answers_no_other_request(spoil, words):
    count = itertools.count()
    with chamber("port", lambda reply: spoil(reply) if next(count) in (2, 4) else reply):
        result = read(4, TEMP, "other=holding:208,uint16")
    assert values(result) == [[-40.5, 32768], [None, 32768], [None, 32768], [-40.5, 32768]]
    assert result.err.count(words) == result.err.count("\n") == 1


def test_a_lasting_silence_raises_the_sensor_alarm(parabolas, monkeypatch):
    monkeypatch.setattr(alarms.SilenceTimer, "__init__", _short_patience(alarms.SilenceTimer.__init__))
    count = itertools.count()
    with chamber("port", lambda reply: reply * (next(count) < 2)):
        result = cli(
            "run", parabolas, *DEVICE, "--register", "v=input:0,float32,abcd,scale=0.01", "--samples", 4, "--json"
        )
    assert (result.monitor["gaps"], "sensor" in result.monitor["alarms"]) == (2, True)


def _short_patience(initialise):
    def shortened(timer, period_s):
        initialise(timer, period_s)
        timer._patience_s = 1.0

    return shortened


def test_it_reconnects():
    said = []
    with chamber("port"):
        source = Modbus(Port("port", 9600), 1, [parse_register(TEMP)], 0.01, said.append)
        samples = source.samples([ScaledColumn(0)])
        found = [next(samples)]
    found += [next(samples), next(samples)]
    with chamber("port"), contextlib.closing(source):
        found.append(next(samples))
    assert [readings for _, readings in found] == [[-40.5], [None], [None], [-40.5]]
    assert ["connection was lost" in said[0], said[1:]] == [True, ["port: reconnected"]]


@pytest.mark.parametrize(
    ("register", "words"),
    [
        ("t=40101,int16", "holding:100 if the manual counts from 40001, or holding:0x9ca5"),
        ("t=input:300001,int16", "input:0 if the manual counts from 300001"),
        ("t=100,int16", "holding:ADDRESS"),
        ("t=holding:100", "one type"),
        ("t=holding:100,float32", "word order"),
        ("t=holding:65535,int32,abcd", "65535"),
        ("t=holding:1,int16,scale=0,1", "'1' is unknown"),
        ("t=holding:1,int16,scale=nan", "needs a number"),
        ("t=holding:1,int16,device=0", "from 1 to 255"),
        ("holding:1,int16,scale=2", "write a register as"),
    ],
)
def test_nothing_is_guessed(register, words):
    read(1, register).refused(words, status=2)


def test_options_that_do_not_fit_together():
    read(1).refused("--register", status=2)
    read(1, TEMP, TEMP).refused("same name", status=2)
    cli("read", *DEVICE, "--register", TEMP, "--xonxoff").refused("--xonxoff", "binary", status=2)


def test_a_packed_file_has_the_library_only_if_asked(parabolas):
    python = os.environ.get("BOARDLIFE_PYTHON39", sys.executable)
    cli("pack", "-o", "plain.pyz").ok()
    call(python, "-S", "plain.pyz", "read", *DEVICE, "--register", TEMP).refused("minimalmodbus", "pack --modbus")
    cli("pack", "--modbus", "-o", "modbus.pyz").ok()
    with zipfile.ZipFile("modbus.pyz") as archive:
        assert b"Apache License" in archive.read("minimalmodbus-LICENSE.txt")
    config = write(
        "c.toml", 'serial = "port"\nmodbus = 2\nparity = E\nregister = ["v=holding:100,int16,scale=0.001"]\n'
    )
    with chamber("port"):
        result = call(python, "-S", "modbus.pyz", "run", parabolas, "--config", config, "--samples", "1", "--json")
    assert (result.ok().summary["samples"], result.monitor["gaps"]) == (1, 0)
