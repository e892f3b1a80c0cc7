"""What the `life` commands share: their B-lives and times, and how figures are written."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping, Sequence

from edge.commands import options
from edge.events import Event
from export.life.fitting import Estimate

_USUAL_B = (1.0, 10.0, 50.0)


def add_b_option(parser: argparse.ArgumentParser) -> None:
    """Add --b-life, which `percents` reads."""
    words = "a B-life: the age by which P per cent have failed; may be repeated (default: 1, 10 and 50)"
    parser.add_argument("--b-life", action="append", type=options.number(1e-7, 99.9999), metavar="P", help=words)


def percents(args: argparse.Namespace) -> Sequence[float]:
    """The percentages of the B-lives to state."""
    return args.b_life or _USUAL_B


def finite(value: float | None) -> float | None:
    """The value as JSON can hold it: None for an infinity or NaN."""
    return float(value) if value is not None and math.isfinite(value) else None


def figure(value: float) -> str:
    """A number for people, to five digits or so."""
    if not math.isfinite(value):
        return "unbounded"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.5g}"


def life_fields(lives: Mapping[str, Estimate]) -> Event:
    """An event's `b_lives` and `mttf`, from lives by name. With no lives, there are no fields."""
    b_lives = {name: finite(own.value) for name, own in lives.items() if name != "MTTF"}
    return {"b_lives": b_lives, "mttf": finite(lives["MTTF"].value)} if lives else {}


def rows(estimates: Mapping[str, Estimate]) -> list[str]:
    """A line of text for each estimate, with its bounds if it has them."""
    return [
        f"  {name:<26}{figure(own.value) if math.isfinite(own.value) else 'never':>14}"
        + ("" if math.isnan(own.low) else f"   {figure(own.low)} to {figure(own.high)}")
        for name, own in estimates.items()
    ]
