"""The manual's examples that need an instrument print what it shows."""

import re
import shlex
import sys

import pytest
from modbus_chamber import chamber
from support import ROOT, call
from test_instruments import meter, with_parity
from test_rig import plugged

BENCH = {
    "/dev/ttyUSB1": lambda: plugged(with_parity(b"\r\n+2.35E+01\r\n" * 3, odd=0)),
    "/dev/ttyUSB2": lambda: plugged(answer=meter(b"+1.2345E+00 VDC\r", b"+7.43E+01 F\r", ending=b"\r")),
    "/dev/ttyUSB3": lambda: chamber("port"),
}
BLOCKS = re.findall(r"```shell-session\n(.*?)```", (ROOT / "docs/rigs.md").read_text(), re.DOTALL)
STEPS = re.findall(r"^\$ boardlife (.*)\n((?:(?!\$ ).*\n)*)", "".join(BLOCKS).replace("\\\n", ""), re.MULTILINE)


@pytest.mark.parametrize(("command", "shown"), STEPS, ids=range(len(STEPS)))
def test_an_example(command, shown):
    device = re.search(r"/dev/\w+", command)[0]
    with BENCH[device]():
        result = call(sys.executable, "-m", "edge", *shlex.split(command.replace(device, "port")))
    printed = (result.out + result.err).replace("port:", f"{device}:")
    assert sorted(printed.splitlines()) == sorted(shown.splitlines())
