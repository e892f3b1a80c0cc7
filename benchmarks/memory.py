"""The resident memory of `run` beside a bare interpreter's, and its growth with the length of the run.

The log is simulated, at 20 ms a sample, and piped in. It needs Linux, for /proc.
"""

from __future__ import annotations

import json
import subprocess
import tempfile
import time
import venv
from pathlib import Path

import numpy as np
from harness import boardlife

from export.physics.soc import Board, simulate_soc

_PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))"
_BLOCK = 100_000


def _peak_kb(python: Path, code: str, arguments: list[str], rows: list[str], samples: int) -> tuple[int, list[str]]:
    command = [python, "-I", "-c", f"{_PEAK}; {code}", *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdin and process.stdout
        for start in range(0, samples, _BLOCK):
            process.stdin.write("time,temp,cpu_load,cpu_freq\n" * (not start))
            process.stdin.writelines(f"{(start + i) * 0.02:.2f},{row}\n" for i, row in enumerate(rows))
        process.stdin.close()
        *lines, peak = process.stdout.read().splitlines()
    return int(peak), lines


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        venv.create(work / "board", with_pip=True)  # installed as on a board: no extras, and no editable hooks
        python = work / "board" / "bin" / "python"
        subprocess.run([python, "-m", "pip", "install", "-qq", Path(__file__).resolve().parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "uninstall", "-qqy", "setuptools"], check=True)
        table = np.vstack(list(simulate_soc(Board("none"), 4 * _BLOCK * 0.02, 0.02)))[:, :4]
        np.savetxt(work / "healthy.csv", table, "%.14g", ",", header="time,temp,cpu_load,cpu_freq", comments="")
        rows = [",".join(f"{value:g}" for value in row[1:]) for row in table[:_BLOCK]]
        bare = _peak_kb(python, "pass", [], rows, 0)[0]
        print(f"bare interpreter: {bare / 1024:.2f} MB")
        for window in ("10min", "7d"):
            bundle = work / f"{window}.blm"
            boardlife("train", "thermal", work / "healthy.csv", "--window", window, "-o", bundle)
            for samples in (100_000, 10_000_000):
                arguments = ["run", str(bundle), "--log", "-", "--json", "--state", str(work / f"{window}-{samples}")]
                start = time.perf_counter()
                peak, lines = _peak_kb(python, "from export.cli import main; main()", arguments, rows, samples)
                assert json.loads(lines[-1])["samples"] == samples
                print(
                    f"window {window}, {samples:>10,} samples: {(peak - bare) / 1024:+.2f} MB "
                    f"({peak / bare:.2f} times), "
                    f"{(time.perf_counter() - start) / samples * 1e6:.0f} µs a sample",
                    flush=True,
                )


if __name__ == "__main__":
    main()
