"""Instructions and flash on an emulated Cortex-M4 and Cortex-A9, beside emlearn's."""

from __future__ import annotations

import copy
import subprocess
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import emlearn
import m4
import numpy as np
import regressors
from harness import Duel, Section, boardlife, duel_table, table
from models import emlearn_source
from regressors import Model

from edge.bundle.reader import Bundle, load_bundle
from edge.health.intake import encode

_CPUS = {"M4": ("cortex-m4", "fpv4-sp-d16"), "A9": ("cortex-a9", "vfpv3-d16")}
_COUNTED, _INT16 = 20, 32767


class Cost(NamedTuple):
    instructions: float  # a row
    flash: int
    results: np.ndarray


def _cost(folder: Path, cpu: str, flags: list[object], inputs: np.ndarray, head: str, result: str) -> Cost:
    """Flash leaves out the rows."""
    kind = {"f": "float", "i": "int32_t", "h": "int16_t"}[inputs.dtype.char]
    rows = ",".join("{" + ",".join(map(repr, row)) + "}" for row in inputs.tolist())
    known = f"#define ROWS {len(inputs)}\n#define COUNTED {_COUNTED}\n#define RESULT {result}"
    (folder / "job.h").write_text(f"{known}\nstatic const {kind} rows[][{inputs.shape[1]}] = {{{rows}}};\n{head}")
    (name, fpu), elf = _CPUS[cpu], folder / "job.elf"
    target = f"-mcpu={name}", "-mthumb", "-mfloat-abi=hard", f"-mfpu={fpu}", "--specs=nano.specs", "-nostartfiles"
    lean = "-w", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "-fomit-frame-pointer", f"-I{folder}"
    m4.output("arm-none-eabi-gcc", *target, *lean, Path(__file__).with_name("driver.c"), *flags, "-lm", "-o", elf)
    # QEMU's user mode has no M4. The A15 has all its instructions, and counts the same code.
    emulator = ["qemu-arm-static", "-cpu", name.replace("m4", "a15")]
    printed = subprocess.run([*emulator, elf], capture_output=True, check=True).stdout
    tracing = [*emulator, "-singlestep", "-d", "exec,nochain", elf]
    with subprocess.Popen(tracing, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as qemu:
        first, last = islice((i for i, line in enumerate(qemu.stderr) if line.endswith(b"] mark\n")), 2)
        qemu.kill()
    results = np.frombuffer(printed, "f4" if result == "float" else "i4")
    text, data = map(int, m4.output("arm-none-eabi-size", elf).split()[6:8])
    return Cost((last - first) / _COUNTED, text + data - inputs.nbytes, results)


def _core(path: Path, cpu: str, rows: list[list[float]], first: str, each: str) -> tuple[Bundle, Cost]:
    """As `boardlife firmware` builds it for the M4, and at -O3 for the A9."""
    folder, bundle = path.with_name(f"{path.stem}-firmware"), load_bundle(str(path))
    boardlife("firmware", path, "-o", folder)
    flags = m4.compiler_flags(folder) if cpu == "M4" else ["-O3", "-fno-strict-aliasing"]
    registers = [[encode(c, row[i % len(row)]) for i, c in enumerate(bundle.channels)] for row in rows]
    head = f"""#include "bundle.h"\n#include "boardlife.h"
        static bl_monitor m;
        static int64_t memory[(BUNDLE_MEMORY + 7) / 8];
        static int32_t row(int i) {{ {each}; return m.registers[{bundle.outputs[0].register}]; }}
        static int start(void) {{
            int status = bl_open(&m, bundle_data, BUNDLE_BYTES, 0, memory, sizeof memory);
            {first};
            return status;
        }}"""
    sources = [*flags, "-include", "bundle.h", f"-I{folder / 'core'}", folder / "bundle.c", *folder.glob("core/*.c")]
    return bundle, _cost(folder, cpu, sources, np.array(registers, "i"), head, "int32_t")


def _ours(model: Model, cpu: str) -> Cost:
    each = "for (int j = 0; j < BUNDLE_CHANNELS; j++) m.registers[BL_FIRST_CHANNEL + j] = rows[i][j]; bl_step(&m)"
    bundle, cost = _core(model.bundle, cpu, model.rows.tolist(), "", each)
    return cost._replace(results=bundle.outputs[0].offset + bundle.outputs[0].scale * cost.results)


def _theirs(model: Model, cpu: str, method: str, dtype: str, work: Path) -> Cost:
    """The fewest instructions of any optimisation level, and the least flash of any."""
    rows = model.rows
    if dtype == "int16_t":
        model, rows = model._replace(estimator=copy.deepcopy(model.estimator)), np.round(rows * _INT16).astype("h")
        for tree in model.estimator.estimators_:
            tree.tree_.threshold[:] = np.ceil(tree.tree_.threshold * _INT16)
    head = f"{emlearn_source(model, method, dtype)}\n#define start() 0\n#define row(i) predict(rows[i])"
    costs = [
        _cost(work, cpu, [level, f"-I{emlearn.includedir}"], rows, head, "float") for level in ("-Os", "-O2", "-O3")
    ]
    return Cost(min(own.instructions for own in costs), min(own.flash for own in costs), costs[0].results)


def _thermal(work: Path) -> str:
    log, path = work / "log.csv", work / "soc.blm"
    boardlife("simulate", "soc", "--law", "none", "--duration", "1d", "--period", "10s", "-o", log)
    boardlife("train", "thermal", log, "-o", path)
    m4.build(path, folder := work / "whole")
    sizes, logged = m4.sizes(folder), np.genfromtxt(log, delimiter=",", names=True)[:100]
    rows = [[row[channel.name] for channel in load_bundle(str(path)).channels] for row in logged]
    feed = "bl_feed(&m, BUNDLE_TICKS, 0, rows[i])"
    settle = "for (int i = 0; i < 40; i++) bl_feed(&m, BUNDLE_TICKS * (i < 30 ? 3000 : 1), 0, rows[i])"
    counts = {cpu: _core(path, cpu, rows, settle, feed)[1] for cpu in _CPUS}
    return table(
        ["thermal monitor", "result"],
        [
            *(
                [f"instructions a sample on the {cpu}, once settled", f"{own.instructions:,.0f}"]
                for cpu, own in counts.items()
            ),
            ["the whole firmware: flash, and RAM with its stack", f"{sizes['flash']:,} and {sizes['ram']:,} bytes"],
            ["the core with every operator and the forecaster", f"{sizes['core']:,} bytes"],
        ],
    )


def measure(work: Path) -> Section:
    peers = {
        "forest": [("loadable", "int16_t"), ("inline", "int16_t"), ("inline", "float")],
        "network": [("loadable", "float")],
    }
    duels, errors = [], {}
    for name, ways in peers.items():
        model = regressors.convert(name, regressors.estimators()[name], work)
        for cpu in _CPUS:
            ours = _ours(model, cpu)
            errors[f"our {name}"] = regressors.error_percent(model, ours.results)
            for method, dtype in ways:
                theirs, peer = _theirs(model, cpu, method, dtype, work), f"emlearn {method} {dtype.removesuffix('_t')}"
                errors[f"its {peer.removeprefix('emlearn ')} {name}"] = regressors.error_percent(model, theirs.results)
                duels.append(Duel(f"{name}, {cpu} instructions", ours.instructions, peer, theirs.instructions, ""))
                duels += [Duel(f"{name}, M4 flash", ours.flash, peer, theirs.flash, "bytes")] if cpu == "M4" else []
    duels.sort(key=lambda own: own.measure)
    worst = [[name, f"{error:.2g}"] for name, error in errors.items()]
    return Section(
        f"""## Emulated ARM

Instructions are counted under QEMU, and are not cycles. The same forest and network are counted on {_COUNTED} rows,
with their inputs already scaled. emlearn has a floating-point unit, which ours does not use, and for each figure its
best of `-Os`, `-O2` and `-O3`. Ours is the core fitted to its bundle; its flash includes the loader, the checks and the
whole bundle. emlearn's inline trees are code, a compare and a branch at each split, which no walk over data can match.

{duel_table(duels)}

{table(["model", "worst error on 500 rows, % of range"], worst)}

{_thermal(work)}""",
        duels,
    )
