"""The native parser of plain rows, on input that no reader would give it."""

import shutil
import subprocess
from array import array
from pathlib import Path

import pytest
from support import need

from firmware_bridge.binding import native_problem


def test_it_comes_through_the_fuzzer(tmp_path):
    need(shutil.which("clang"), "clang, with its sanitizers")
    command = [Path(__file__).with_name("fuzz"), tmp_path, "-seed=1", "-runs=150000"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr[-3000:]
    assert "Done 150000 runs" in done.stderr


@pytest.mark.parametrize(("column", "values", "gaps"), [(2, 4, 4), (-1, 4, 4), (0, 3, 4), (0, 1, 1)])
def test_buffers_that_do_not_fit_are_refused(column, values, gaps):
    need(not native_problem(), "the native engine (install with a C compiler)")
    from firmware_bridge.binding._native import parse_rows

    def parse(column, values, gaps):
        buffers = array("d", [column, 1, 0]), array("d", [1] * 11), array("d", [0] * values), bytearray(gaps)
        return parse_rows(b"1\n2\n3\n", b"\1", ord(","), False, *buffers)

    assert parse(0, 4, 4) == (2, 4)
    with pytest.raises(ValueError, match="does not fit"):
        parse(column, values, gaps)
