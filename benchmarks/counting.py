"""Rainflow counting beside the `rainflow` package, on the same lists."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable, Iterable
from itertools import chain, repeat

import numpy as np
import rainflow as peer

from edge.engines import rainflow


def ours(signal: Iterable[int]) -> float:
    state = rainflow.new_state(48)
    closed = rainflow.count(state, zip(signal, repeat(1)), 0)
    return sum(cycle[2] for cycle in chain(closed, rainflow.residue(state))) / 2


def theirs(signal: Iterable[int]) -> float:
    return sum(cycle[2] for cycle in peer.extract_cycles(signal))


def best(function: Callable[[list[int]], float], signal: list[int]) -> float:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        function(signal)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    noise = np.random.default_rng(0).normal(0, 1000, 500_000)
    slow = 20_000 * np.sin(np.arange(len(noise)) / 500)
    for name, values in (("noise", noise), ("walk", np.cumsum(noise)), ("sensor", (slow + noise / 3) // 1000)):
        signal = values.astype(int).tolist()
        assert ours(signal) == theirs(signal)
        print(f"{name}: {best(ours, signal) / best(theirs, signal):.2f} times the peer's time")
    for count in (50_000, 500_000):
        part = signal[:count]
        tracemalloc.start()
        ours(part)
        print(f"{count:,} samples: {tracemalloc.get_traced_memory()[1]:,} bytes at most")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
