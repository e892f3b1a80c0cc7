"""Charts for the report. Lines are SVG that stretches; labels are HTML, and stay legible at any width."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape

from firmware_bridge.units import SECONDS

Point = tuple[float, float]
_NAMES = (("y", "years"), ("d", "days"), ("h", "hours"), ("min", "minutes"), ("s", "seconds"))


def time_axis(longest: float, unit: str) -> tuple[float, str]:
    """The factor that brings ages to a handy unit, and that unit's name."""
    if unit not in SECONDS:
        return 1.0, unit
    short, name = next((pair for pair in _NAMES if longest * SECONDS[unit] >= 2 * SECONDS[pair[0]]), _NAMES[-1])
    return SECONDS[unit] / SECONDS[short], name


def _ticks(end: float) -> list[float]:
    decade = 10 ** math.floor(math.log10(end / 5))
    step = next(decade * factor for factor in (1, 2, 2.5, 5, 10) if end / (decade * factor) <= 5.5)
    return [step * i for i in range(int(end / step + 1e-9) + 1)]


class Chart:
    """One chart, to which shapes are added in the data's own units."""

    def __init__(self, right: float, top: float, x_factor: float = 1.0, y_factor: float = 1.0) -> None:
        """It spans from zero to these; the factors only change the labels."""
        self._right, self._top, self._factors = right or 1.0, top or 1.0, (x_factor, y_factor)
        self._shapes: list[str] = []

    def _path(self, points: Iterable[Point]) -> str:
        return " ".join(
            f"{min(100 * x / self._right, 1e5):.2f},{max(100 - 100 * y / self._top, -1e5):.2f}" for x, y in points
        )

    def line(self, points: Sequence[Point], style: str) -> None:
        """Add a line through the points, with `style` as its CSS class."""
        self._shapes.append(f'<polyline class="{style}" points="{self._path(points)}"/>')

    def area(self, points: Sequence[Point]) -> None:
        """Add a filled polygon."""
        self._shapes.append(f'<polygon points="{self._path(points)}"/>')

    def dots(self, points: Iterable[Point]) -> None:
        """Add a dot at each point."""
        for point in points:
            self.line([point, point], "dot")

    def html(self, title: str, x_name: str, caption: str) -> str:
        """The chart as a `figure` element. The three texts are escaped."""
        (x_factor, y_factor), labels, grid = self._factors, [], []
        for tick in _ticks(self._right * x_factor):
            labels.append(f'<span class="x" style="left:{100 * tick / x_factor / self._right:.2f}%">{tick:,.6g}</span>')
        for tick in _ticks(self._top * y_factor):
            height = 100 * tick / y_factor / self._top
            labels.append(f'<span class="y" style="bottom:{height:.2f}%">{tick:,.6g}</span>')
            grid.append(f'<polyline class="grid" points="0,{100 - height:.2f} 100,{100 - height:.2f}"/>')
        return (
            f'<figure><h3>{escape(title)}</h3><div class="plot">'
            f'<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label="{escape(title)}">'
            f"{''.join(grid + self._shapes)}</svg>{''.join(labels)}</div>"
            f'<p class="axis">{escape(x_name)}</p><figcaption>{escape(caption)}</figcaption></figure>'
        )
