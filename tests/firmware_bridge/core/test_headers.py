"""The core as a library: from C++, and with an opcode that its table lacks."""

import shutil
import struct
import subprocess
import zlib
from pathlib import Path

import pytest
from support import SAMPLES, cli, need, write

BUNDLE = SAMPLES / "format1/curves/monitor.blm"
PROGRAM = """
#include <cstdio>
#include "boardlife.h"
#include "firmware.h"
#include "port.h"

static_assert(BL_VERSION >= (1 << 16 | 1) && BL_PORT_VERSION == 1 && BL_FORMAT_VERSION >= 2, "versions");
uint32_t port_millis() { return 7; }
extern "C" uint32_t millis_from_c();

int main(int, char **paths)
{
    static int64_t bundle[BUNDLE_BYTES / 8 + 1], memory[(BUNDLE_MEMORY + 7) / 8];
    size_t size = std::fread(bundle, 1, sizeof bundle, std::fopen(paths[1], "rb"));
    bl_monitor monitor;
    const int32_t readings[BUNDLE_CHANNELS] = {firmware_encode(bundle_scalings, bundle_trained[0][0])};
    if (bl_status status = bl_open(&monitor, bundle, size, BUNDLE_FORECASTS, memory, sizeof memory))
        return status;
    bl_feed(&monitor, millis_from_c(), 0, readings);
    std::printf("%d", static_cast<int>(monitor.state->age));
}
"""
BL_NEWER = 2


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_a_cpp_program_and_port_link_with_the_core_which_refuses_an_unknown_opcode(compiler):
    need(shutil.which(compiler) and shutil.which("gcc"), compiler)
    cli("firmware", BUNDLE, "-o", "f").ok()
    write("main.cpp", PROGRAM)
    write("caller.c", '#include "port.h"\nuint32_t millis_from_c(void) { return port_millis(); }\n')
    flags = "-If", "-If/core", "-Wall", "-Wextra", "-Wpedantic", "-Werror"
    sources = *Path("f/core").glob("*.c"), "f/bundle.c", "f/readings.c", "caller.c"
    subprocess.run(["gcc", "-std=c99", "-fno-strict-aliasing", *flags, "-c", *sources], check=True)
    subprocess.run([compiler, "-std=c++11", *flags, "main.cpp", *Path().glob("*.o"), "-o", "main"], check=True)
    assert subprocess.run(["./main", BUNDLE], capture_output=True, check=True).stdout == b"7"

    data = bytearray(BUNDLE.read_bytes())
    (program,) = struct.unpack_from("<I", data, data.index(b"PROG") + 4)
    for opcode in (0, 63, 2**31):
        struct.pack_into("<I", data, program + 4, opcode)
        Path("odd.blm").write_bytes(data[:-4] + struct.pack("<I", zlib.crc32(data[:-4])))
        assert subprocess.run(["./main", "odd.blm"]).returncode == BL_NEWER
