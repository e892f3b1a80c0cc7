"""Simulates 29 packages, and validates the deployed delamination monitor on them."""

from __future__ import annotations

import tempfile
import time

from harness import boardlife


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        boardlife("simulate", "qfn", "--runs", 29, "--seed", 0, "-o", folder)
        print(f"29 runs simulated in {time.perf_counter() - start:.0f} s")
        for event in boardlife("evaluate", "delamination", folder, "--repeats", 2):
            print(event)


if __name__ == "__main__":
    main()
