"""A histogram of cycles' ranges in fixed memory: its bins widen as larger ranges come."""

from __future__ import annotations

from math import ceil, floor, log10

_FINE, _MAX_ROWS, _BAR = 2000, 20, 40


class Histogram:
    def __init__(self) -> None:
        self._counts: dict[int, float] = {}  # bin k holds ranges above k − 1 widths, and up to k
        self._decade = -300

    def add(self, size: float, count: float) -> None:
        decade = max(self._decade, ceil(log10(size / _FINE)))
        if decade > self._decade:
            self._counts, self._decade = self._merged(10 ** (decade - self._decade)), decade
        at = max(1, ceil(round(size / 10.0**decade, 6)))
        self._counts[at] = self._counts.get(at, 0.0) + count

    def _merged(self, factor: int) -> dict[int, float]:
        merged: dict[int, float] = {}
        for at, count in self._counts.items():
            merged[-(-at // factor)] = merged.get(-(-at // factor), 0.0) + count
        return merged

    def lines(self, unit: str) -> list[str]:
        if not self._counts:
            return []
        factor = next(f for f in (10, 20, 50, 100) if max(self._counts) <= f * _MAX_ROWS)
        counts, width = self._merged(factor), factor * 10.0**self._decade
        tallest = max(counts.values())
        rows = [f"{'range' + (f', {unit}' if unit else ''):>22}{'cycles':>12}"]
        for at in range(min(counts), max(counts) + 1):
            count = counts.get(at, 0.0)
            bar = "#" * max(floor(_BAR * count / tallest), count > 0)
            rows.append(f"{f'over {(at - 1) * width:.4g} to {at * width:.4g}':>22}{count:>12,.1f}  {bar}".rstrip())
        return rows
