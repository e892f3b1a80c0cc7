"""Builds a job for an ARM processor with driver.c, runs it under QEMU, and counts its instructions."""

from __future__ import annotations

import subprocess
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import m4
import numpy as np
from harness import boardlife

from edge.bundle.reader import load_bundle
from edge.engines.predictor import PREDICTION
from edge.health.intake import encode

TOOLS = "arm-none-eabi-gcc", "qemu-arm-static"
CPUS = {"M4": ("cortex-m4", "fpv4-sp-d16"), "A9": ("cortex-a9", "vfpv3-d16")}
_TYPES = {"f": "float", "i": "int32_t", "h": "int16_t"}
LOAD = "for (int j = 0; j < BUNDLE_CHANNELS; j++) m.registers[BL_FIRST_CHANNEL + j] = rows[i][j]"


class Job(NamedTuple):
    """`head` is C that defines `start()`, and `row(i)`, which gives a `result` for `rows[i]`."""

    head: str
    rows: np.ndarray
    result: str
    counted: range  # of the rows


class Cost(NamedTuple):
    functions: dict[str, float]  # the instructions a row in each
    flash: int  # without the rows
    results: np.ndarray

    @property
    def instructions(self) -> float:
        return sum(self.functions.values())


def _between_marks(log: Iterable[bytes]) -> Counter[str]:
    """The instructions run in each function. QEMU lists a block when it translates it, and names it at each run."""
    sizes: dict[bytes, int] = {}
    runs: Counter[bytes] = Counter()
    listed = marks = 0
    for line in log:
        if line.startswith(b"0x"):
            listed += 1
        elif line.startswith(b"Trace"):
            if listed:
                sizes[line], listed = listed, 0
            marks += line.endswith(b"] mark\n")
            if marks == 2:
                break
            if marks:
                runs[line] += 1
    functions: Counter[str] = Counter()
    for line, count in runs.items():
        functions[line.rpartition(b"]")[2].strip().decode()] += count * sizes[line]
    return functions


def measure(folder: Path, cpu: str, arguments: Sequence[object], job: Job) -> Cost:
    """`arguments` are the compiler's further flags and sources."""
    rows = ",".join("{" + ",".join(map(repr, row)) + "}" for row in job.rows.tolist())
    defines = {"ROWS": len(job.rows), "FIRST": job.counted[0], "LAST": job.counted[-1], "RESULT": job.result}
    known = "\n".join(f"#define {key} {value}" for key, value in defines.items())
    table = f"static const {_TYPES[job.rows.dtype.char]} rows[][{job.rows.shape[1]}] = {{{rows}}};"
    (folder / "job.h").write_text(f"{known}\n{table}\n{job.head}")
    (name, fpu), elf, driver = CPUS[cpu], folder / "job.elf", Path(__file__).with_name("driver.c")
    target = f"-mcpu={name}", "-mthumb", "-mfloat-abi=hard", f"-mfpu={fpu}", "--specs=nano.specs", "-nostartfiles"
    lean = "-w", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "-fomit-frame-pointer", f"-I{folder}"
    m4.output("arm-none-eabi-gcc", *target, *lean, driver, *arguments, "-lm", "-o", elf)
    # QEMU's user mode has no M4. The A15 has all its instructions, and counts the same code.
    emulator = ["qemu-arm-static", "-cpu", name.replace("m4", "a15")]
    printed = subprocess.run([*emulator, elf], input=b"", capture_output=True, check=True).stdout
    # The traced run starts from the first one's memory, since tracing the loader would take far longer than the rows.
    memory, log, size = folder / "memory", folder / "trace", 4 * len(job.rows)
    memory.write_bytes(printed[:-size])
    with memory.open("rb") as given:
        subprocess.run([*emulator, "-d", "in_asm,exec,nochain", "-D", log, elf], stdin=given, check=True)
    with log.open("rb") as lines:
        functions = _between_marks(lines)
    log.unlink()
    text, data = map(int, m4.output("arm-none-eabi-size", elf).split()[6:8])
    results = np.frombuffer(printed[-size:], "f4" if job.result == "float" else "i4")
    return Cost({key: own / len(job.counted) for key, own in functions.items()}, text + data - job.rows.nbytes, results)


def measure_core(
    path: Path, cpu: str, rows: list[list[float]], counted: range, each: str = f"{LOAD}; bl_step(&m)", first: str = ""
) -> Cost:
    """A bundle, as `boardlife firmware` builds it for the M4, and at -O3 for the A9. The results are its predictions.

    `each` is C that takes `rows[i]`, and `first` is C that runs before the count.
    """
    folder, bundle = path.with_name(f"{path.stem}-firmware"), load_bundle(str(path))
    boardlife("firmware", path, "-o", folder)
    flags = m4.compiler_flags(folder) if cpu == "M4" else ["-O3", "-fno-strict-aliasing"]
    registers = [[encode(c, row[i % len(row)]) for i, c in enumerate(bundle.channels)] for row in rows]
    output = next((own for own in bundle.outputs if own.name == PREDICTION), bundle.outputs[0])
    head = f"""#include "bundle.h"\n#include "boardlife.h"
        static bl_monitor m;
        static int64_t memory[(BUNDLE_MEMORY + 7) / 8];
        static int32_t row(int i) {{ {each}; return m.registers[{output.register}]; }}
        static int start(void) {{
            int status = bl_open(&m, bundle_data, BUNDLE_BYTES, 0, memory, sizeof memory);
            m.registers[1] = 1; /* the weight: every row counts */
            {first};
            return status;
        }}"""
    sources = [*flags, "-include", "bundle.h", f"-I{folder / 'core'}", folder / "bundle.c", *folder.glob("core/*.c")]
    cost = measure(folder, cpu, sources, Job(head, np.array(registers, "i"), "int32_t", counted))
    return cost._replace(results=output.offset + output.scale * cost.results)
