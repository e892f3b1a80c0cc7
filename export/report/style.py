"""The look that all plots share."""

from __future__ import annotations

from matplotlib.axes import Axes

INK, ACCENT = "#1f5fa8", "#b3362b"


def tidy(axes: Axes) -> None:
    """Give the axes a faint grid, and no frame at the top or right."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def plain(text: str) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")
