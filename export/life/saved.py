"""A fit as a small JSON file, for a board's prior, a wear anchor, a system or a screening."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from export.life.lifetimes import FAMILIES, Lifetime, from_parameters, in_series
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.text import TextFile

VERSION = 1
_RANGES = {"mu": (-1e300, 1e300), "location": (0.0, 1e300), "fraction": (1e-300, 1.0)}


@dataclass(frozen=True)
class SavedFit:
    """What `life fit -o` keeps of a fit."""

    path: str
    unit: str  # of time; empty where the table named none
    column: str
    modes: Sequence[tuple[str, Mapping[str, float]]]  # which compete: each one's family, and its parameters in service
    celsius: float | None = None  # in service, where the fit has an Arrhenius law

    @property
    def lifetime(self) -> Lifetime:
        """The life in service, with all modes competing."""
        return in_series([from_parameters(*mode) for mode in self.modes])

    def as_json(self) -> str:
        """The text of the file that `load_fit` reads."""
        modes = [{"distribution": family, "parameters": parameters} for family, parameters in self.modes]
        fields = {"boardlife_fit": VERSION, "unit": self.unit, "column": self.column, "celsius": self.celsius}
        return json.dumps(fields | {"modes": modes}, indent=2, allow_nan=False) + "\n"


def check_parameters(family: Any, parameters: Mapping[str, Any], where: str) -> None:
    """Raise BoardlifeError, beginning with `where`, unless the family is known and has its parameters in range."""
    if not isinstance(family, str) or family not in FAMILIES:
        raise BoardlifeError(f"{where}: no distribution {family!r}; there are {', '.join(FAMILIES)}")
    needed = [*FAMILIES[family], *(name for name in ("location", "fraction") if name in parameters)]
    needed += [f"{name}_2" for name in FAMILIES[family] if f"{FAMILIES[family][0]}_2" in parameters]
    for name in needed:
        value, (low, high) = parameters.get(name), _RANGES.get(name.removesuffix("_2"), (1e-300, 1e300))
        if isinstance(value, bool) or not isinstance(value, (int, float)) or not low <= value <= high:
            kind = "up to 1" if high == 1 else "above zero" if low >= 0 else ""
            raise BoardlifeError(f"{where}: a {family} needs {name}, as a number {kind}".rstrip())


def load_fit(path: str) -> SavedFit:
    """Read a saved fit. Raises BoardlifeError if the file is none, or is of another format."""
    with closing(TextFile(path)) as lines:
        try:
            fields = json.loads("\n".join(lines))
            if fields["boardlife_fit"] != VERSION:
                raise BoardlifeError(
                    f"{path}: fit format {fields['boardlife_fit']}, but this release reads {VERSION}: upgrade"
                )
            modes = [(mode["distribution"], dict(mode["parameters"])) for mode in fields["modes"]]
            celsius = None if fields["celsius"] is None else float(fields["celsius"])
            saved = SavedFit(path, str(fields["unit"]), str(fields["column"]), [modes[0], *modes[1:]], celsius)
        except (ValueError, LookupError, TypeError, RecursionError):
            raise BoardlifeError(f"{path}: not a saved fit: write one with `boardlife life fit -o FILE`") from None
    for mode in modes:
        check_parameters(*mode, path)
    return saved
