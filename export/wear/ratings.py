"""Shares a maker's rating of a whole chip among the mechanisms that wear it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from export.datasets.settings_file import override, setting
from export.wear.anchors import Anchor, parse_anchor
from firmware_bridge.errors import BoardlifeError

MIN_FAILED, MAX_FAILED = 1e-5, 0.99


@dataclass(frozen=True)
class Rating:
    life: str  # such as "87,600 hours at 105 °C"
    failed: float  # the share of chips that have failed by then, of all causes together

    @property
    def anchor(self) -> Anchor:
        """Raises BoardlifeError unless the life is a time at one temperature."""
        anchor = parse_anchor(self.life, "--rating")
        if anchor.count is None or anchor.cold != anchor.hot:
            raise BoardlifeError(f'--rating: {self.life!r} is no time at one temperature, like "87,600 hours at 105 C"')
        return anchor


@dataclass(frozen=True)
class _Share:
    margin: float = setting(1, 1, 1000)  # the mechanism's life, in ratings
    shape: float = setting(2, 0.1, 50)


def rated_sections(sections: Mapping[str, dict[str, Any]], rating: Rating, where: str) -> dict[str, dict[str, Any]]:
    """The sections that have a `margin`, each with the life and the share failed that the rating gives it.

    The hazards of competing mechanisms add, so each is given a part of the rating's.
    """
    anchor = rating.anchor
    assert anchor.count
    shares = {
        name: override(_Share(), {key: table[key] for key in vars(_Share()) if key in table}, where, f"{name}.")
        for name, table in sections.items()
        if "margin" in table and "life" not in table
    }
    hazard = -math.log1p(-rating.failed) / (sum(share.margin**-share.shape for share in shares.values()) or 1)
    # A maker's activation energy is the whole of the temperature's effect.
    energy = {} if anchor.activation_energy is None else {"stress_exponent": 0}
    return {
        name: {"failed": min(-math.expm1(-hazard), MAX_FAILED)}
        | {key: value for key, value in sections[name].items() if key != "margin"}
        | energy
        | {"life": replace(anchor, count=anchor.count * share.margin)}
        for name, share in shares.items()
    }
